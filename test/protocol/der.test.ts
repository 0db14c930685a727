import { describe, expect, test } from 'vitest';
import * as der from '../../src/protocol/der.js';
import * as write from '../../src/simulator/der.js';
import { hex } from '../attestation/pki.js';

const parse = (text) => der.parseDer(hex(text));
const nested = (depth) => (depth === 1 ? write.sequence() : write.sequence(nested(depth - 1)));
const timeOf = (tag, text) => der.time(der.parseDer(write.element([tag], Buffer.from(text))));

describe('parseDer', () => {
  test.each([
    ['', 'header is cut off'],
    ['30', 'header is cut off'],
    ['04 82 01', 'header is cut off'],
    ['04 02 00', 'element is cut off'],
    ['30 06 30 02 04 02 00 00', 'element is cut off'],
    ['30 80 00 00', 'indefinite'],
    ['04 85 00 00 00 00 00', 'too large'],
    ['9f 81 80 80 80 80 00 00', 'tag is too large'],
    ['05 00 00', 'bytes follow'],
  ])('refuses %j', (text, reason) => expect(() => parse(text)).toThrow(reason));

  test('reads long tags, and lengths that are longer than they need be', () => {
    expect(parse('9f 81 80 80 80 00 00').tag).toBe(2 ** 28);
    expect(parse('bf 85 40 00').tag).toBe(704);
    expect(parse('04 84 00 00 00 01 aa').content).toEqual(hex('aa'));
    expect(parse('04 81 01 aa').content).toEqual(hex('aa'));
  });

  test('goes 12 levels deep and no further', () => {
    expect(der.parseDer(nested(12)).encoded).toEqual(nested(12));
    expect(() => der.parseDer(nested(13))).toThrow('deeper than 12');
  });

  test('reads 1000 elements and no more', () => {
    const flat = (count) => write.sequence(...Array(count - 1).fill(write.nothing()));
    expect(der.parseDer(flat(1000)).children).toHaveLength(999);
    expect(() => der.parseDer(flat(1001))).toThrow('more than 1000');
  });
});

describe('values', () => {
  const readers = { ...der };

  test.each([
    ['integer', '02 02 00 ff', 255],
    ['integer', '02 01 ff', -1],
    ['integer', '02 09 00 80 00 00 00 00 00 00 00', 2 ** 63],
    ['boolean', '01 01 ff', true],
    ['boolean', '01 01 01', true],
    ['boolean', '01 01 00', false],
    ['bits', '03 02 00 aa', hex('aa')],
    ['oid', '06 07 2a 86 48 ce 3d 02 01', '1.2.840.10045.2.1'],
    ['oid', '06 01 50', '2.0'],
    ['oid', '06 05 88 37 81 80 00', '2.999.16384'],
    ['oid', `06 40 ${'01'.repeat(64)}`, `0${'.1'.repeat(64)}`],
  ])('%s reads %s', (reader, text, value) => expect(readers[reader](parse(text))).toEqual(value));

  test.each([
    ['integer', '02 00', 'empty or too large'],
    ['integer', `02 0a ${'01'.repeat(10)}`, 'empty or too large'],
    ['integer', '0a 01 01', 'expected INTEGER'],
    ['boolean', '01 00', 'not one byte'],
    ['boolean', '01 02 00 ff', 'not one byte'],
    ['bits', '03 02 01 aa', 'not whole bytes'],
    ['octets', '24 00', 'expected OCTET STRING'],
    ['oid', '06 00', 'cut off'],
    ['oid', '06 02 2a 80', 'cut off'],
    ['oid', `06 41 ${'01'.repeat(65)}`, 'too long'],
  ])('%s refuses %s', (reader, text, reason) => expect(() => readers[reader](parse(text))).toThrow(reason));

  test('a missing member is refused', () => {
    expect(() => der.sequence(undefined)).toThrow('expected SEQUENCE');
    expect(der.isExplicit(undefined)).toBe(false);
  });

  test('two-digit years run from 1950 to 2049', () => {
    expect(timeOf(0x17, '491231235958Z')).toEqual(new Date('2049-12-31T23:59:58Z'));
    expect(timeOf(0x17, '500101000000Z')).toEqual(new Date('1950-01-01T00:00:00Z'));
    expect(timeOf(0x18, '21060207062815Z')).toEqual(new Date('2106-02-07T06:28:15Z'));
  });

  test.each(['20261301000000Z', '20260101000000', '20260101000000Z0', '020260101000000Z'])('%s is no time', (text) => {
    expect(() => timeOf(0x18, text)).toThrow('RFC 5280');
  });
});

describe('byTag', () => {
  const byTag = (text) => der.byTag(parse(text).children);

  test('takes any order', () => expect([...byTag('30 08 a2 02 05 00 a1 02 05 00').keys()]).toEqual([2, 1]));

  test.each([
    ['30 08 a1 02 05 00 a1 02 05 00', 'tag 1 appears twice'],
    ['30 04 30 02 05 00', 'explicit tag'],
    ['30 02 a1 00', 'explicit tag'],
    ['30 06 a1 04 05 00 05 00', 'explicit tag'],
  ])('refuses %s', (text, reason) => expect(() => byTag(text)).toThrow(reason));
});

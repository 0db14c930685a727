// A reader for ASN.1: DER, but for its rules on order and shortest form, which phones break.
// That is safe because signatures are checked over the original bytes, never over a re-encoding.

const MAX_DEPTH = 12;
const MAX_ELEMENTS = 1000;

const IDENTIFIERS = {
  BOOLEAN: 0x01,
  INTEGER: 0x02,
  'BIT STRING': 0x03,
  'OCTET STRING': 0x04,
  'OBJECT IDENTIFIER': 0x06,
  ENUMERATED: 0x0a,
  UTCTime: 0x17,
  GeneralizedTime: 0x18,
  SEQUENCE: 0x30,
  SET: 0x31,
} as const;

/** Its message never quotes the input. */
export class DerError extends Error {}

function check(condition: unknown, reason: string): asserts condition {
  if (!condition) throw new DerError(reason);
}

export interface Element {
  /** The first byte: class, form and, below 31, the tag number. */
  identifier: number;
  tag: number;
  /** Header and content. */
  encoded: Buffer;
  content: Buffer;
  children: Element[];
}

/** A member that its SEQUENCE may lack. Every reader below refuses a missing one. */
export type Member = Element | undefined;

function readHeader(bytes: Buffer): { identifier: number; tag: number; start: number; end: number } {
  let start = 0;
  const next = (): number => {
    const byte = bytes[start++];
    check(byte !== undefined, 'an ASN.1 header is cut off');
    return byte;
  };
  const identifier = next();
  let tag = identifier & 0x1f;
  if (tag === 0x1f) {
    tag = 0;
    for (let more = true; more; ) {
      check(start <= 5, 'an ASN.1 tag is too large');
      const byte = next();
      tag = tag * 128 + (byte & 0x7f);
      more = byte >= 0x80;
    }
  }
  let length = next();
  if (length >= 0x80) {
    const size = length - 0x80;
    check(size >= 1 && size <= 4, 'an ASN.1 length is indefinite or too large');
    length = 0;
    for (let count = 0; count < size; count++) length = length * 256 + next();
  }
  check(start + length <= bytes.length, 'an ASN.1 element is cut off');
  return { identifier, tag, start, end: start + length };
}

/** The element that `bytes` start with, its children unread. The result shares their memory. */
export function firstElement(bytes: Buffer): Element {
  const { identifier, tag, start, end } = readHeader(bytes);
  return { identifier, tag, encoded: bytes.subarray(0, end), content: bytes.subarray(start, end), children: [] };
}

/** The elements that follow each other in `bytes`, their children unread. */
export function* elementsIn(bytes: Buffer): Generator<Element> {
  for (let offset = 0; offset < bytes.length; ) {
    const element = firstElement(bytes.subarray(offset));
    offset += element.encoded.length;
    yield element;
  }
}

/** Parses one element that fills `bytes`, with all that is inside it. The result shares their memory. */
export function parseDer(bytes: Uint8Array): Element {
  let count = 0;
  const descend = (element: Element, depth: number): Element => {
    check(depth <= MAX_DEPTH, `its ASN.1 is nested deeper than ${MAX_DEPTH} levels`);
    check(++count <= MAX_ELEMENTS, `it has more than ${MAX_ELEMENTS} ASN.1 elements`);
    const isConstructed = (element.identifier & 0x20) !== 0;
    if (isConstructed)
      for (const child of elementsIn(element.content)) element.children.push(descend(child, depth + 1));
    return element;
  };
  const element = descend(firstElement(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)), 1);
  check(element.encoded.length === bytes.length, 'bytes follow its ASN.1');
  return element;
}

export function is(member: Member, type: keyof typeof IDENTIFIERS): boolean {
  return member?.identifier === IDENTIFIERS[type];
}

export function typed(member: Member, type: keyof typeof IDENTIFIERS): Element {
  check(member && is(member, type), `expected ${type}`);
  return member;
}

export function sequence(member: Member): Element[] {
  return typed(member, 'SEQUENCE').children;
}

export function set(member: Member): Element[] {
  return typed(member, 'SET').children;
}

export function octets(member: Member): Buffer {
  return typed(member, 'OCTET STRING').content;
}

export function bits(member: Member): Buffer {
  const { content } = typed(member, 'BIT STRING');
  check(content[0] === 0, 'a BIT STRING is not whole bytes');
  return content.subarray(1);
}

/** Any byte but zero is true: some phones write 01 where DER wants FF. */
export function boolean(member: Member): boolean {
  const { content } = typed(member, 'BOOLEAN');
  check(content.length === 1, 'a BOOLEAN is not one byte');
  return content[0] !== 0;
}

/** Up to 64 bits and a sign byte. Beyond 2^53 the value is rounded. */
export function integer(member: Member, type: 'INTEGER' | 'ENUMERATED' = 'INTEGER'): number {
  const { content } = typed(member, type);
  check(content.length >= 1 && content.length <= 9, `an ${type} is empty or too large`);
  return content.subarray(1).reduce((value, byte) => value * 256 + byte, content.readInt8(0));
}

/** In dotted form. */
export function oid(member: Member): string {
  const { content } = typed(member, 'OBJECT IDENTIFIER');
  check(content.length <= 64 && (content.at(-1) ?? 0x80) < 0x80, 'an OBJECT IDENTIFIER is cut off or too long');
  const arcs: number[] = [];
  let arc = 0;
  for (const byte of content) {
    arc = arc * 128 + (byte & 0x7f);
    if (byte >= 0x80) continue;
    // The first number holds two arcs.
    if (arcs.length > 0) arcs.push(arc);
    else arcs.push(...(arc < 80 ? [Math.floor(arc / 40), arc % 40] : [2, arc - 80]));
    arc = 0;
  }
  return arcs.join('.');
}

/** In the two forms of RFC 5280, section 4.1.2.5. */
export function time(member: Member): Date {
  const isShort = is(member, 'UTCTime');
  const text = typed(member, isShort ? 'UTCTime' : 'GeneralizedTime').content.toString('latin1');
  const century = text < '50' ? '20' : '19';
  const parts = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/.exec(isShort ? century + text : text);
  const date = new Date(parts ? `${parts.slice(1, 4).join('-')}T${parts.slice(4).join(':')}Z` : Number.NaN);
  check(!Number.isNaN(date.getTime()), 'a time is not in the form of RFC 5280');
  return date;
}

export function isExplicit(member: Member): member is Element {
  return member !== undefined && (member.identifier & 0xe0) === 0xa0;
}

/** The values inside a run of `[n] EXPLICIT` members, by tag number, in whatever order they come. */
export function byTag(members: Element[]): Map<number, Element> {
  const values = new Map<number, Element>();
  for (const member of members) {
    const [value, ...others] = member.children;
    check(isExplicit(member) && value && others.length === 0, 'expected an explicit tag around one value');
    check(!values.has(member.tag), `tag ${member.tag} appears twice`);
    values.set(member.tag, value);
  }
  return values;
}

// JWS (RFC 7515) for ES256 alone, on node:crypto. It costs half of what a general library does,
// and the tests compare it with jose.
import { isObject, type JsonObject } from './claims.js';
import { type Code, Refusal } from './codes.js';
import { decodeStrictly, parseJsonObject } from './encoding.js';
import { isSignedBy, type VerifyingKey } from './public-key.js';

export interface Signature {
  header: JsonObject;
  /** What was signed. */
  input: Buffer;
  bytes: Buffer;
}

/** Parsed, not verified. */
export interface Jwt extends Signature {
  claims: JsonObject;
}

export interface Jws {
  claims: JsonObject;
  signatures: Signature[];
}

function decodePart(text: unknown, name: string, code: Code): Buffer {
  const bytes = decodeStrictly(text, 'base64url');
  if (!bytes) throw new Refusal(code, `${name} must be base64url without padding`);
  return bytes;
}

function decodeObject(text: unknown, name: string, code: Code): JsonObject {
  const value = parseJsonObject(decodePart(text, name, code));
  if (typeof value === 'string') throw new Refusal(code, `${name} ${value}`);
  return value;
}

export function parseCompact(text: unknown, name: string, code: Code): Jwt {
  const whole = typeof text === 'string' ? text : '';
  const parts = whole.split('.', 4);
  if (parts.length !== 3) throw new Refusal(code, `${name} must be a compact JWS: three parts, joined by dots`);
  const [header, payload, signature] = parts;
  return {
    header: decodeObject(header, `the header of ${name}`, code),
    claims: decodeObject(payload, `the payload of ${name}`, code),
    input: Buffer.from(whole.slice(0, whole.lastIndexOf('.')), 'latin1'),
    bytes: decodePart(signature, `the signature of ${name}`, code),
  };
}

/** Takes the compact form and the general JSON form. */
export function parseJws(value: unknown, name: string, maxSignatures: number): Jws {
  if (!isObject(value)) {
    const jwt = parseCompact(value, name, 'BAD_REQUEST');
    return { claims: jwt.claims, signatures: [jwt] };
  }
  if (!Array.isArray(value.signatures)) {
    throw new Refusal('BAD_REQUEST', `${name} in JSON form needs the array "signatures" (the general form)`);
  }
  if (value.signatures.length > maxSignatures) {
    throw new Refusal('BAD_REQUEST', `${name} has more than ${maxSignatures} signatures; send a smaller batch`);
  }
  const claims = decodeObject(value.payload, `the payload of ${name}`, 'BAD_REQUEST');
  // The signatures of a batch mostly have the same protected header, and then share one copy of the payload.
  const signed = new Map<unknown, Omit<Signature, 'bytes'>>();
  const signatures = value.signatures.map((entry: unknown, i): Signature => {
    if (!isObject(entry)) throw new Refusal('BAD_REQUEST', `signature ${i} must be an object`);
    const { header, input } = signed.get(entry.protected) ?? {
      header: decodeObject(entry.protected, `the protected header of signature ${i}`, 'BAD_REQUEST'),
      input: Buffer.from(`${entry.protected}.${value.payload}`, 'latin1'),
    };
    signed.set(entry.protected, { header, input });
    checkUnprotected(entry.header, header, `signature ${i}`);
    return { header, input, bytes: decodePart(entry.signature, `signature ${i}`, 'BAD_REQUEST') };
  });
  return { claims, signatures };
}

/** Nothing in an unprotected header is used. RFC 7515, 7.2.1, wants the two headers to be disjoint. */
function checkUnprotected(unprotected: unknown, header: JsonObject, name: string): void {
  if (!isObject(unprotected)) return;
  if ('crit' in unprotected) {
    throw new Refusal('SIGNATURE_VERIFICATION_FAILURE', `${name} has "crit", but no extension is supported`);
  }
  if (Object.keys(unprotected).some((member) => Object.hasOwn(header, member))) {
    throw new Refusal('BAD_REQUEST', `${name} has a member in both of its headers`);
  }
}

/** `typ` is a media type: its case does not matter, and "application/" is implied (RFC 7515, 4.1.9). */
function hasType({ typ }: JsonObject, expected: string): boolean {
  return typeof typ === 'string' && [expected, `application/${expected}`].includes(typ.toLowerCase());
}

/** Throws `code` unless this is an ES256 signature of type `typ` by `key`. No key comes from the header. */
export function verifySignature(signature: Signature, key: VerifyingKey, typ: string, name: string, code: Code): void {
  const { header, input, bytes } = signature;
  if (header.alg !== 'ES256') throw new Refusal(code, `${name} must have alg "ES256"`);
  if (!hasType(header, typ)) throw new Refusal(code, `${name} must have typ "${typ}"`);
  if ('crit' in header) throw new Refusal(code, `${name} has "crit", but no extension is supported`);
  if (bytes.length !== 64) {
    const form = bytes[0] === 0x30 && bytes[1] === bytes.length - 2 ? 'ASN.1 DER' : `${bytes.length} bytes long`;
    throw new Refusal(code, `${name} is ${form}; JWS needs the 64-byte r||s form`);
  }
  if (!isSignedBy(key, input, bytes, 'ieee-p1363')) {
    throw new Refusal(code, `${name} does not verify: it is by another key, or over other bytes`);
  }
}

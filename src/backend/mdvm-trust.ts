// Step 009: the mdvm_token, and whose keys may sign one.
import { type KeyObject, X509Certificate } from 'node:crypto';
import { InputError } from '../config/input-error.js';
import { readCertificates, readPublicKey } from '../config/pem.js';
import type { TrustedMdvmSettings } from '../config/schema/mdvm.js';
import { builtInIssuer, type Settings } from '../config/settings.js';
import type { Keyring } from '../keys/keyring.js';
import { isObject, type JsonObject, type Platform, type PublicJwk, TYP } from '../protocol/claims.js';
import { Refusal } from '../protocol/codes.js';
import { decodeStrictly } from '../protocol/encoding.js';
import { parseCompact, verifySignature } from '../protocol/jws.js';
import { importJwk, isP256 } from '../protocol/public-key.js';
import { MINUTE } from '../protocol/time.js';
import { verifyCertificatePath } from '../protocol/x509.js';
import type { MdvmId } from '../store/key-state.js';
import { RemoteJwks } from './jwks.js';

const FAILURE = 'MDVM_TOKEN_VERIFICATION_FAILURE';
/** An MDVM's clock may be this far ahead. */
const CLOCK_SKEW = MINUTE;
const MAX_X5C = 5;
const MAX_CERTIFICATE_TEXT = 8192;
const MAX_CACHED_CHAINS = 64;

export interface MdvmToken extends MdvmId {
  authKey: PublicJwk;
  iat: number;
  platform: Platform | undefined;
  isBuiltIn: boolean;
}

type KeyFinder = (header: JsonObject, now: number) => KeyObject | undefined | Promise<KeyObject | undefined>;
export type OutsideMdvms = Map<string, KeyFinder>;

const failure = (description: string): Refusal => new Refusal(FAILURE, description);

function parseX5c(x5c: string[]): [X509Certificate, ...X509Certificate[]] {
  try {
    return x5c.map((text) => new X509Certificate(decodeStrictly(text, 'base64') as Buffer)) as [X509Certificate];
  } catch {
    throw failure('the x5c of mdvm_token must hold certificates in base64 DER');
  }
}

/** A chain is parsed and checked once a minute, not once a request. */
function byCertificate(roots: X509Certificate[]): KeyFinder {
  const checked = new Map<string, { key: KeyObject; at: number }>();
  return ({ x5c }, now) => {
    const isText = (each: unknown): each is string => typeof each === 'string' && each.length <= MAX_CERTIFICATE_TEXT;
    if (!Array.isArray(x5c) || x5c.length === 0 || x5c.length > MAX_X5C || !x5c.every(isText)) {
      throw failure(
        `mdvm_token needs an x5c of 1 to ${MAX_X5C} certificates, each of at most ${MAX_CERTIFICATE_TEXT} characters`,
      );
    }
    const name = x5c.join();
    const known = checked.get(name);
    if (known && now - known.at < MINUTE) return known.key;
    const chain = parseX5c(x5c);
    const fault = verifyCertificatePath(chain, roots, now);
    if (fault) throw failure(`the x5c of mdvm_token fails: ${fault}`);
    const key = chain[0].publicKey;
    if (!isP256(key)) throw failure('the certificate of mdvm_token must hold a P-256 key');
    if (checked.size >= MAX_CACHED_CHAINS) checked.clear();
    // Only a chain that outlasts its place here is remembered.
    if (!verifyCertificatePath(chain, roots, now + MINUTE)) checked.set(name, { key, at: now });
    return key;
  };
}

function finderFor({ public_key, jwks_url, root_certificate }: TrustedMdvmSettings): KeyFinder {
  if (root_certificate) return byCertificate(readCertificates(root_certificate));
  if (jwks_url) {
    const jwks = new RemoteJwks(jwks_url);
    return ({ kid }, now) => (typeof kid === 'string' ? jwks.key(kid, now) : undefined);
  }
  const key = readPublicKey(public_key as string);
  if (!isP256(key)) throw new InputError(`${public_key}: this is not a P-256 key`);
  return () => key;
}

export function readOutsideMdvms(settings: Settings): OutsideMdvms {
  return new Map(settings.mdvm.trust.map((entry) => [entry.issuer, finderFor(entry)]));
}

export class MdvmTrust {
  /** Replaced on a reload. */
  outside: OutsideMdvms;
  readonly #builtIn: string;
  readonly #maxAge: number;
  readonly #keys: Keyring;

  constructor(settings: Settings, keys: Keyring) {
    this.outside = readOutsideMdvms(settings);
    this.#builtIn = builtInIssuer(settings);
    this.#maxAge = settings.mdvm.max_token_age;
    this.#keys = keys;
  }

  async verify(text: string, now: number): Promise<MdvmToken> {
    const token = parseCompact(text, 'mdvm_token', FAILURE);
    const { iss, iat, exp, nbf = iat, mdvm_wi_id, cnf, platform } = token.claims;
    const isBuiltIn = iss === this.#builtIn;
    const find = isBuiltIn ? this.#findBuiltIn : this.outside.get(iss as string);
    if (!find) throw failure('the iss of mdvm_token is not a trusted MDVM');
    const key = await find(token.header, now);
    if (!key) throw failure('the kid of mdvm_token names no key of its MDVM');
    verifySignature(token, key, TYP.mdvmToken, 'mdvm_token', FAILURE);

    if (typeof iat !== 'number' || typeof exp !== 'number' || typeof nbf !== 'number')
      throw failure('iat and exp of mdvm_token must be numbers');
    if (Math.max(iat, nbf) > now + CLOCK_SKEW) throw failure('mdvm_token is from the future');
    if (now >= exp || now - iat > this.#maxAge)
      throw new Refusal('MDVM_TOKEN_EXPIRED', 'mdvm_token is expired or too old; renew it');
    if (typeof mdvm_wi_id !== 'string' || !/^[^\p{Cc}\p{Cs}]{1,256}$/u.test(mdvm_wi_id)) {
      throw failure('mdvm_wi_id of mdvm_token must be text of 1 to 256 characters');
    }
    if (platform !== undefined && platform !== 'android' && platform !== 'ios')
      throw failure('platform of mdvm_token must be "android" or "ios"');
    const authKey = importJwk(isObject(cnf) && cnf.jwk, 'cnf.jwk of mdvm_token', FAILURE);
    return { issuer: iss as string, mdvmWiId: mdvm_wi_id, authKey, iat, platform, isBuiltIn };
  }

  readonly #findBuiltIn: KeyFinder = ({ kid }, now) =>
    this.#keys.all('mdvm').find((key) => key.kid === kid && now < key.notAfter)?.publicKey;
}

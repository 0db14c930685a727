// The proofs of a credential request (OpenID4VCI, appendix F), and the key attestation (KA) in them.
import type { KeyObject } from 'node:crypto';
import { isObject, type JsonObject } from '../protocol/claims.js';
import { parseClientStatus } from './client-status.js';
import { VerificationError } from './error.js';
import { publicKeyIn } from './jwk.js';
import {
  checkAnyAudience,
  checkSignature,
  checkSoleAudience,
  checkTimes,
  isExpected,
  isPast,
  type Jwt,
  malformed,
  parseJwt,
  textClaim,
  timeClaim,
} from './jwt.js';
import type { PopRules } from './pop.js';
import type { Statuses } from './statuses.js';
import type { Origin, Trust } from './trust.js';
import type { AttestedKey, ClientStatus, CredentialRequest, ProofTypeMetadata, VerifiedKeys } from './types.js';

const MAX_KEYS = 200;
const LEVELS = ['key_storage', 'user_authentication'] as const;

interface ProofRules extends PopRules {
  trust: Trust;
  statuses: Statuses;
}

interface Proofs {
  ka: Jwt<'KA'>;
  /** Absent for the proof type `attestation`. */
  proof: Jwt<'PROOF'> | undefined;
  metadata: ProofTypeMetadata;
}

export async function verifyProofs(request: CredentialRequest, rules: ProofRules): Promise<VerifiedKeys<'optional'>> {
  const { nonce } = request;
  // Nothing else makes a KA fresh, so there is no way to do without.
  if (typeof nonce !== 'function' && (typeof nonce !== 'string' || nonce === '')) {
    throw new TypeError('nonce must be your c_nonce, or a function that recognises yours');
  }
  try {
    return await check(request, { ...rules, audience: request.credentialIssuer ?? rules.audience });
  } catch (error) {
    if (!(error instanceof VerificationError) || error.oauthError !== 'invalid_client') throw error;
    // The codes that are shared with a WIA have another name at the credential endpoint.
    throw new VerificationError(error.code, error.message, { cause: error.cause, oauthError: 'invalid_proof' });
  }
}

async function check(request: CredentialRequest, rules: ProofRules): Promise<VerifiedKeys<'optional'>> {
  const { ka, proof, metadata } = parseProofs(request);
  let origins = await rules.trust.originsOf(ka);
  timeClaim(ka, 'iat');
  if (proof) timeClaim(ka, 'exp');
  checkTimes(ka, rules.clock);
  checkAnyAudience(ka, rules.audience);
  const keys = attestedKeys(ka);
  if (proof) checkProof(proof, keys.first, request.clientId, rules);
  checkLevels(ka, metadata);
  const { clientStatus } = request;
  if (clientStatus !== undefined) origins = await ofSameProvider(origins, parseClientStatus(clientStatus), rules.trust);
  await checkNonces(ka, proof, request.nonce);
  const { provider, status } = await rules.statuses.checkToken(ka.claims, 'key_storage_status', origins);
  // A KA's entry may stand for a whole type of key store, and then only the WIA's shows a revoked wallet.
  if (clientStatus !== undefined) await rules.statuses.check(clientStatus);
  return { keys: keys.all, keyStatus: status, ...(provider && { provider }), claims: ka.claims };
}

function parseProofs({ proofs, proofTypesSupported }: CredentialRequest): Proofs {
  const [only, ...others] = isObject(proofs) ? Object.entries(proofs).filter(([, each]) => each !== undefined) : [];
  const [type, list] = only ?? [];
  if ((type !== 'jwt' && type !== 'attestation') || others.length > 0) {
    throw malformed('PROOF', 'must be of the type jwt or attestation, as the only member of proofs');
  }
  const metadata = proofTypesSupported === undefined ? {} : proofTypesSupported[type];
  if (!metadata) throw malformed('PROOF', `is of the type ${type}, which this credential does not take`);
  // One KA holds all the keys of a batch.
  if (!Array.isArray(list) || list.length !== 1) throw malformed('PROOF', `must be the only one in proofs.${type}`);
  const proof = type === 'jwt' ? parseJwt('PROOF', list[0]) : undefined;
  const ka = parseJwt('KA', proof ? proof.header.key_attestation : list[0]);
  const algorithms = metadata.proof_signing_alg_values_supported;
  for (const { kind, header } of proof ? [proof, ka] : [ka]) {
    if (algorithms && !algorithms.some((alg) => alg === header.alg)) {
      throw malformed(kind, 'has an alg that is not in proof_signing_alg_values_supported');
    }
  }
  return { ka, proof, metadata };
}

function attestedKeys({ claims: { attested_keys: given } }: Jwt<'KA'>): { first: KeyObject; all: AttestedKey[] } {
  if (!Array.isArray(given) || given.length === 0 || given.length > MAX_KEYS) {
    throw malformed('KA', `needs 1 to ${MAX_KEYS} attested_keys`);
  }
  const keys = given.map((jwk, index) => publicKeyIn('KA', `attested_keys[${index}]`, jwk));
  // Exported again, so that a key has one spelling and nothing else of the wallet's ends up in a credential.
  const all = keys.map((key) => key.export({ format: 'jwk' }) as AttestedKey);
  if (new Set(all.map(({ x, y }) => `${x}.${y}`)).size < all.length) throw malformed('KA', 'attests a key twice');
  return { first: keys[0] as KeyObject, all };
}

/** EUDI TS3 has the first attested key sign, so the header's `kid`, `jwk` and `x5c` are not read. */
function checkProof(
  proof: Jwt<'PROOF'>,
  key: KeyObject,
  clientId: CredentialRequest['clientId'],
  { audience, maxAge, clock }: ProofRules,
): void {
  checkSignature(proof, key);
  const staleAt = timeClaim(proof, 'iat') + maxAge;
  checkTimes(proof, clock);
  if (isPast(staleAt, clock)) throw new VerificationError('PROOF_EXPIRED', 'the key proof is too old');
  checkSoleAudience(proof, audience);
  const iss = proof.claims.iss === undefined ? undefined : textClaim(proof, 'iss');
  if (iss !== undefined && iss !== (clientId ?? iss)) {
    throw new VerificationError('CLIENT_ID_MISMATCH', "the key proof's iss is not the client_id");
  }
}

/** Levels have no order here: the metadata names each one that it takes. */
function checkLevels({ claims }: Jwt<'KA'>, { key_attestations_required: required }: ProofTypeMetadata): void {
  for (const name of LEVELS) {
    const [levels, accepted] = [levelsIn(claims, name), required?.[name]];
    if (accepted && !accepted.some((level) => levels.includes(level))) {
      const message = `the key attestation needs one of these as ${name}: ${accepted.join(', ')}`;
      throw new VerificationError('KA_LEVEL_INSUFFICIENT', message);
    }
  }
}

function levelsIn(claims: JsonObject, name: string): string[] {
  const levels = claims[name];
  if (levels === undefined) return [];
  if (Array.isArray(levels) && levels.length > 0 && levels.every((level) => typeof level === 'string')) return levels;
  throw malformed('KA', `needs a list of texts as ${name}`);
}

/** A KA inside a key proof may come from the wallet's stock, and then has no nonce. */
async function checkNonces(ka: Jwt, proof: Jwt | undefined, expected: CredentialRequest['nonce']): Promise<void> {
  const holders = proof ? [proof, ...(ka.claims.nonce === undefined ? [] : [ka])] : [ka];
  // Each is asked about once, so that the issuer's function may use it up.
  for (const nonce of new Set(holders.map((jwt) => textClaim(jwt, 'nonce')))) {
    if (!(await isExpected(nonce, expected))) {
      throw new VerificationError('PROOF_NONCE_MISMATCH', 'the nonce is not a valid c_nonce');
    }
  }
}

async function ofSameProvider(origins: Origin[], clientStatus: ClientStatus, trust: Trust): Promise<Origin[]> {
  // Neither is enough alone: providers may share an anchor, and two lists may hold the same name.
  const marksOf = async (origin: Origin): Promise<string[]> =>
    (await trust.providersOf(origin)).flatMap(({ name, issuance }) => issuance.map(({ id }) => `${id} ${name}`));
  const wallets = await marksOf(clientStatus);
  const same: Origin[] = [];
  for (const origin of origins) if ((await marksOf(origin)).some((mark) => wallets.includes(mark))) same.push(origin);
  if (same.length > 0) return same;
  throw new VerificationError('KA_PROVIDER_MISMATCH', 'the key attestation and the WIA come from different providers');
}

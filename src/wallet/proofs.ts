// The `proofs` of an OpenID4VCI credential request, from the issuer's metadata.
import { isObject, type JsonObject } from '../protocol/claims.js';
import type { CredentialProofs, KeyMaker, KeyRequirements, OwnKey, ProofsRequest } from './credential-types.js';
import { withKid } from './encoding.js';
import { hasCode, WalletError } from './error.js';
import { newKeys, spendKa } from './key-attestation.js';
import { demandOf, isRequirements } from './key-stores.js';
import type { Operation } from './operation.js';
import { compactJws } from './signing.js';

const PROOF_TYP = 'openid4vci-proof+jwt';
const MAX_NONCE = 512;

type Request = ProofsRequest & { makeKey?: KeyMaker | undefined };

interface ProofType {
  name: 'jwt' | 'attestation';
  /** Absent if the issuer wants no key attestation. */
  required: KeyRequirements | undefined;
}

interface Issuer {
  identifier: string;
  batchSize: number;
  /** Those that this wallet can make, the preferred one first. */
  proofTypes: [ProofType, ...ProofType[]];
}

const unsupported = (why: string): WalletError => new WalletError('ISSUER_UNSUPPORTED', `the issuer's metadata ${why}`);
const member = (value: unknown, name: string): unknown => (isObject(value) ? value[name] : undefined);

export function checkNonce(nonce: string | null | undefined): string | undefined {
  if (nonce === undefined || nonce === null) return undefined;
  if (typeof nonce !== 'string' || nonce === '') throw new TypeError("nonce must be the issuer's c_nonce");
  return nonce;
}

export function forKeyAttestation(nonce: string | undefined): string | undefined {
  if (nonce === undefined || nonce.length <= MAX_NONCE) return nonce;
  throw new WalletError('ISSUER_UNSUPPORTED', `a key attestation holds a nonce of at most ${MAX_NONCE} characters`);
}

function readIssuer({ issuerMetadata, credentialConfigurationId: id, proofType, nonce }: Request): Issuer {
  if (!isObject(issuerMetadata)) throw new TypeError("issuerMetadata must be the credential issuer's metadata");
  if (typeof id !== 'string') throw new TypeError('credentialConfigurationId is missing');
  if (proofType !== undefined && proofType !== 'jwt' && proofType !== 'attestation') {
    throw new TypeError('proofType must be "jwt" or "attestation"');
  }
  const { credential_issuer: identifier, credential_configurations_supported: all } = issuerMetadata;
  if (typeof identifier !== 'string' || identifier === '') throw unsupported('has no credential_issuer');
  if (issuerMetadata.nonce_endpoint && !nonce) throw new TypeError('nonce is missing; get it from the nonce_endpoint');
  if (!isObject(member(all, id))) throw unsupported(`has no credential configuration ${JSON.stringify(id)}`);

  const names = proofType ? [proofType] : (['jwt', 'attestation'] as const);
  const [first, ...others] = names.flatMap((name): ProofType[] => {
    const offer = member(member(member(all, id), 'proof_types_supported'), name);
    const algorithms = member(offer, 'proof_signing_alg_values_supported');
    if (!Array.isArray(algorithms) || !algorithms.includes('ES256')) return [];
    const required = member(offer, 'key_attestations_required') ?? (name === 'attestation' ? {} : undefined);
    if (required !== undefined && !isRequirements(required)) throw unsupported('has a bad key_attestations_required');
    return [{ name, required }];
  });
  if (!first) throw unsupported(`offers no ${names.join(' or ')} proof with ES256 for ${JSON.stringify(id)}`);
  const size = member(issuerMetadata.batch_credential_issuance, 'batch_size');
  const batchSize = typeof size === 'number' && size >= 1 ? Math.floor(size) : 1;
  return { identifier, batchSize, proofTypes: [first, ...others] };
}

export async function proofsFor(op: Operation, request: Request, batchSize: number): Promise<CredentialProofs<OwnKey>> {
  const issuer = readIssuer(request);
  const nonce = checkNonce(request.nonce);
  const count = Math.min(request.count ?? batchSize, issuer.batchSize);
  const { makeKey, userAuthentication } = request;

  function jwtProof(key: OwnKey, header: JsonObject = {}): Promise<string> {
    const claims = { iss: request.clientId, aud: issuer.identifier, iat: op.now(), nonce };
    // `jwk`, not `kid: "0"`: OpenID4VCI allows either, and @openid4vc's issuers find no key by such a `kid`.
    return compactJws((data) => key.sign(data), { typ: PROOF_TYP, jwk: withKid(key.jwk), ...header }, claims);
  }

  async function withoutKa(): Promise<CredentialProofs<OwnKey>> {
    await op.account();
    const keys = await newKeys(op, { count, makeKey }, userAuthentication ? { userAuthentication } : {});
    const jwt: string[] = [];
    for (const key of keys) jwt.push(await jwtProof(key));
    op.handOver(keys.flatMap((key) => key.alias ?? []));
    return { proofs: { jwt }, keys, keyAttestation: undefined };
  }

  function make({ name, required }: ProofType): Promise<CredentialProofs<OwnKey>> {
    if (!required) return withoutKa();
    const wish = {
      ...demandOf(required, userAuthentication),
      count,
      atMost: request.count === undefined ? issuer.batchSize : undefined,
      nonce: name === 'attestation' || request.nonceInKeyAttestation ? forKeyAttestation(nonce) : undefined,
      makeKey,
    };
    return spendKa(op, wish, async ({ keyAttestation, keys }): Promise<CredentialProofs<OwnKey>> => {
      if (name === 'attestation') return { proofs: { attestation: [keyAttestation] }, keys, keyAttestation };
      const proof = await jwtProof(keys[0] as OwnKey, { key_attestation: keyAttestation });
      return { proofs: { jwt: [proof] }, keys, keyAttestation };
    });
  }

  const [preferred, other] = issuer.proofTypes;
  try {
    return await make(preferred);
  } catch (error) {
    const asksForOtherKeys = other && JSON.stringify(other.required) !== JSON.stringify(preferred.required);
    if (!asksForOtherKeys || !hasCode(error, 'NO_SUITABLE_KEY_STORE')) throw error;
    return make(other);
  }
}

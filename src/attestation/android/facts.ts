export type SecurityLevel = 'SOFTWARE' | 'TRUSTED_ENVIRONMENT' | 'STRONG_BOX';

export type VerifiedBootState = 'VERIFIED' | 'SELF_SIGNED' | 'UNVERIFIED' | 'FAILED';

export type KeyOrigin = 'GENERATED' | 'DERIVED' | 'IMPORTED' | 'RESERVED' | 'SECURELY_IMPORTED';

type KeyPurpose =
  'ENCRYPT' | 'DECRYPT' | 'SIGN' | 'VERIFY' | 'DERIVE_KEY' | 'WRAP_KEY' | 'AGREE_KEY' | 'ATTEST_KEY' | 'UNKNOWN';

export interface RootOfTrust {
  deviceLocked: boolean;
  verifiedBootState: VerifiedBootState;
  /** In lowercase hex. */
  verifiedBootKey: string;
}

/** What one part of the phone vouches for. Numbers are as the phone wrote them, and some write 0. */
export interface AuthorizationList {
  origin?: KeyOrigin;
  purposes?: KeyPurpose[];
  /** The key can be used without the user. */
  noAuthRequired?: boolean;
  /** How the user may unlock the key, as bits: 1 is the screen lock's secret, 2 a biometric. */
  userAuthType?: number;
  /** For how many seconds an unlocking lasts. Without it, each use needs one. */
  authTimeout?: number;
  rootOfTrust?: RootOfTrust;
  /** 140000 is Android 14. */
  osVersion?: number;
  /** YYYYMM. */
  osPatchLevel?: number;
  /** YYYYMMDD, or YYYYMM on some phones. */
  vendorPatchLevel?: number;
  /** YYYYMMDD, or YYYYMM on some phones. */
  bootPatchLevel?: number;
  attestationIdBrand?: string;
  attestationIdDevice?: string;
  attestationIdProduct?: string;
  attestationIdModel?: string;
  attestationIdManufacturer?: string;
}

/** What a chain says. It never holds an IMEI, an MEID or the phone's serial number. */
export interface AndroidFacts {
  attestationVersion: number;
  /** Where the attestation was signed. */
  attestationSecurityLevel: SecurityLevel;
  /** Where the key lives. */
  keyMintSecurityLevel: SecurityLevel;
  challenge: Uint8Array;
  /** The attested key, as SPKI DER. */
  publicKey: Uint8Array;
  keyAlgorithm: 'EC' | 'RSA' | 'ML-DSA' | 'OTHER';
  /**
   * Of every certificate, leaf first, as Google's revocation list spells them: lowercase hex, no leading zeros.
   * The leaf's is 1 on every phone, so look up only the others.
   */
  serials: string[];
  /** How the phone got its attestation key. Null when the signatures fail or the intermediate is of neither kind. */
  provisioning: 'FACTORY' | 'RKP' | null;
  /** Whether the certificates above the leaf say StrongBox too. The two levels are only the leaf's word. */
  hasStrongBoxChain?: boolean;
  /** The SHA-256 of the root's SPKI in hex, once the signatures have led to it. */
  root?: string;
  /** The apps that may use the key. Android says so, not the hardware: it is worth as much as the boot state. */
  packages: { name: string; version: number }[];
  /** The SHA-256 of each of their signing certificates, in lowercase hex. */
  signerDigests: string[];
  hardwareEnforced: AuthorizationList;
  softwareEnforced: AuthorizationList;
}

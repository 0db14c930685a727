// Uses @wallet-attester/verifier, which is all that is installed.
import { createVerifier, VerificationError, type Verifier } from '@wallet-attester/verifier';

export const verifierFor = (anchor: string, audience: string): Verifier =>
  createVerifier({ trustAnchors: [anchor], audience });

export const codeOf = (error: unknown): string | undefined =>
  error instanceof VerificationError ? error.code : undefined;

// @ts-expect-error The types are real: an audience is text.
export const wrong = (): Verifier => createVerifier({ trustAnchors: [], audience: 1 });

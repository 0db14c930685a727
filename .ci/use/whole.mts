// Uses each entry point of the whole package.
import { verifyAndroidAttestation } from 'wallet-attester/attestation';
import { SIMULATOR_ANDROID_ROOT, simulateAndroid } from 'wallet-attester/simulator';
import { createVerifier, type Verifier } from 'wallet-attester/verifier';
import { createWallet, type Wallet } from 'wallet-attester/wallet';

const phone = simulateAndroid();
const challenge = new Uint8Array(32);
const chain = await phone.generateAttestedKey('key', challenge);
if (!verifyAndroidAttestation(chain, { challenge, roots: [SIMULATOR_ANDROID_ROOT] }).ok) throw new Error('refused');

const storage = { load: async () => undefined, save: async () => {} };
const wallet: Wallet = createWallet({
  url: 'https://wallet.example',
  device: phone,
  keyStore: phone.keyStore,
  storage,
});
if ((await wallet.status()).account !== 'none') throw new Error('a new wallet has an account');

// @ts-expect-error The types are real: an audience is text.
export const wrong = (): Verifier => createVerifier({ trustAnchors: [], audience: 1 });

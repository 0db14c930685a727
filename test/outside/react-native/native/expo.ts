// The native halves of @expo/app-integrity 57.0.2 and @animo-id/expo-secure-environment 0.1.5.
import { ECDH } from 'node:crypto';

const DC_ERRORS = { 0: 'SYSTEM_FAILURE', 2: 'INVALID_INPUT', 3: 'INVALID_KEY', 4: 'SERVER_UNAVAILABLE' };

function refuse(code, reason) {
  throw Object.assign(new Error(`[ExpoAppIntegrity]: ${reason}`), { code: `ERR_APP_INTEGRITY_${code}` });
}

function integrityOnAndroid(phone) {
  return {
    /** Replaces any key, never asks for StrongBox, and attests the text's UTF-8 bytes. */
    generateHardwareAttestedKeyAsync(alias, text) {
      try {
        phone.generate(alias, { challenge: Buffer.from(text) });
      } catch ({ message }) {
        refuse('HARDWARE_ATTESTATION_FAILED', `Failed to generate hardware-attested key: ${message}`);
      }
    },
    getAttestationCertificateChainAsync: (alias) =>
      phone.find(alias)?.chain.map((der) => Buffer.from(der).toString('base64')) ??
      refuse('HARDWARE_ATTESTATION_CERTIFICATE_CHAIN_INVALID', 'Failed to get certificate chain'),
  };
}

function integrityOnIos({ appAttest }) {
  const coded = ({ dcError }) => refuse(DC_ERRORS[dcError] ?? 'UNKNOWN', 'App Attest failed');
  return {
    generateKeyAsync: appAttest.generateKey,
    attestKeyAsync: (keyId, text) => appAttest.attest(keyId, text).catch(coded),
    generateAssertionAsync: (keyId, text) => appAttest.assert(keyId, text).catch(coded),
  };
}

function secureEnvironment(phone) {
  const isAndroid = phone.os === 'android';
  /** Expo wraps an exception that has no code. */
  function fail(cause) {
    throw Object.assign(new Error(`Call has been rejected.\n→ Caused by: ${cause}`), { code: 'ERR_UNEXPECTED' });
  }
  const named = (name) => fail(isAndroid ? `id.animo.secure.environment.SecureEnvironmentExceptions$${name}` : name);
  function attempt(work, name) {
    try {
      return work();
    } catch {
      return named(name);
    }
  }
  /** Every failure of the look-up becomes KeyNotFound. */
  const find = (id) => attempt(() => phone.find(id), 'KeyNotFound') ?? named('KeyNotFound');

  return {
    generateKeypair(id, needsBiometrics) {
      if (attempt(() => phone.find(id), 'KeyAlreadyExists')) named('KeyAlreadyExists');
      if (isAndroid && !phone.hasStrongBox) named('CouldNotGenerateKeyPair');
      const failure = isAndroid ? 'CouldNotGenerateKeyPair' : 'OSStatus error -25308';
      attempt(() => phone.generate(id, { needsBiometrics, inStrongBox: isAndroid }), failure);
    },
    getPublicBytesForKeyId(id) {
      const { spki, point } = find(id).key;
      return new Uint8Array(isAndroid ? spki : ECDH.convertKey(point, 'prime256v1', null, null, 'compressed'));
    },
    sign(id, data, prompts) {
      const [entry, fault] = [find(id), phone.signFault(id)];
      if (fault === 'invalidated')
        fail('android.security.keystore.KeyPermanentlyInvalidatedException: Key permanently invalidated');
      if (fault && isAndroid) fail('java.security.InvalidKeyException: Keystore operation failed');
      if (fault) named('CouldNotCreateSignature');
      // Nobody is there to answer a prompt.
      if (prompts) fail('code: 13, msg: Cancel');
      return new Uint8Array(phone.sign(entry, data));
    },
    deleteKey(id) {
      find(id);
      phone.keys.delete(id);
    },
  };
}

export const expoModules = (phone) => ({
  ExpoAppIntegrity: phone.os === 'android' ? integrityOnAndroid(phone) : integrityOnIos(phone),
  ExpoSecureEnvironment: secureEnvironment(phone),
});

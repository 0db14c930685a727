// biome-ignore-all lint/suspicious/noReactNativeDeepImports: the app takes React Native's runtime without its views
// What React Native's C++, Kotlin and Swift give to JavaScript. The VM has no I/O, so the test does the work.
import { remote } from './wire';

function installTimers(host) {
  const timers = new Set();
  let lastId = 0;
  globalThis.setTimeout = (work, ms = 0) => {
    const id = ++lastId;
    timers.add(id);
    host.Timing.wait(ms).then(() => timers.delete(id) && work());
    return id;
  };
  globalThis.clearTimeout = (id) => timers.delete(id);
  globalThis.performance = { now: Date.now };
}

function networking(host, os) {
  const emit = (name, ...args) =>
    require('react-native/Libraries/EventEmitter/RCTDeviceEventEmitter').default.emit(name, args);
  let lastId = 0;

  async function send(id, method, url, headers, { string }) {
    try {
      const answer = await host.Http.send(method, url, headers, string);
      emit('didReceiveNetworkResponse', id, answer.status, answer.headers, answer.url);
      emit('didReceiveNetworkData', id, { blobId: `blob-${id}`, offset: 0, size: answer.text.length, ...answer });
      emit('didCompleteNetworkResponse', id, null);
    } catch (error) {
      emit('didCompleteNetworkResponse', id, error.message);
    }
  }

  const sendRequest = {
    android: (method, url, id, headers, data) => send(id, method, url, headers, data),
    ios({ method, url, headers, data }, onId) {
      onId(++lastId);
      send(lastId, method, url, headers, data);
    },
  }[os];
  return {
    Networking: { sendRequest, abortRequest() {} },
    BlobModule: { getConstants: () => ({}), addNetworkingHandler() {}, createFromParts() {}, release() {} },
    FileReaderModule: { readAsText: async (blob) => blob.text },
  };
}

/** Its `generateKeypair` is synchronous, which no call to the test can be. The look-up that follows it waits instead. */
function secureEnvironment(native, isSupported) {
  let making;
  return {
    supportsSecureEnvironment: () => isSupported,
    generateKeypair(...args) {
      making = native.generateKeypair(...args);
    },
    async getPublicBytesForKeyId(id) {
      const made = making;
      making = undefined;
      await made;
      return native.getPublicBytesForKeyId(id);
    },
    sign: native.sign,
    deleteKey: native.deleteKey,
  };
}

export function installNativeLayer(call, { os, platform, device, hasSecureEnvironment }) {
  const host = remote(call);
  installTimers(host);
  globalThis.nativeModuleProxy = {
    ...networking(host, os),
    PlatformConstants: { getConstants: () => platform },
    Storage: host.Storage,
    ExpoDevice: device,
    ExpoAppIntegrity: host.ExpoAppIntegrity,
    ExpoSecureEnvironment: secureEnvironment(host.ExpoSecureEnvironment, hasSecureEnvironment),
    IoReactNativeIntegrity: host.IoReactNativeIntegrity,
    IoReactNativeCrypto: host.IoReactNativeCrypto,
  };
}

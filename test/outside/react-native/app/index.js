// biome-ignore-all lint/suspicious/noReactNativeDeepImports: the app takes React Native's runtime without its views
// The app in the VM: the guide's recipes, for the test to call. Each loads when it is first used.
import { installNativeLayer } from './native-layer';
import { connect } from './wire';

const app = {
  start(backend, phone) {
    installNativeLayer(wire.call, phone);
    // React Native's own fetch, URL and AbortController.
    require('react-native/Libraries/Core/setUpGlobals');
    require('react-native/Libraries/Core/setUpXHR');
    globalThis.BACKEND = backend;
  },
  runtime: () => ({
    engine: HermesInternal.getRuntimeProperties()['OSS Release Version'],
    globals: Object.getOwnPropertyNames(globalThis),
    isFetchPolyfill: fetch.polyfill,
  }),
  get expo() {
    return require('./expo');
  },
  get pagopa() {
    return require('./pagopa');
  },
  get sandbox() {
    return require('./sandbox');
  },
};

const wire = connect(app, (line) => print(`\nwire ${line}`));
globalThis.receive = wire.receive;

// biome-ignore-all lint/suspicious/noReactNativeDeepImports: the app takes React Native's runtime without its views
export { default as NativeModules } from 'react-native/Libraries/BatchedBridge/NativeModules';
export { default as Platform } from 'react-native/Libraries/Utilities/Platform';

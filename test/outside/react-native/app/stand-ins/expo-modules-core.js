import { NativeModules } from 'react-native';

export { Platform } from 'react-native';
export const requireNativeModule = (name) => NativeModules[name];
export const requireOptionalNativeModule = requireNativeModule;
export class UnavailabilityError extends Error {}

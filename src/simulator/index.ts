/**
 * Simulated phones for tests and sandboxes. Their roots are fixed and anyone can sign with them,
 * so nothing that matters may trust them.
 *
 * @module
 */
export { type AndroidState, type SimulatedAndroid, simulateAndroid } from './android.js';
export { ANDROID_PROFILES, type AndroidDevice } from './android-device.js';
export { type IosState, type SimulatedIos, simulateIos } from './ios.js';
export { IOS_PROFILES, type IosDevice } from './ios-device.js';
export { SIMULATOR_ANDROID_ROOT, SIMULATOR_APP, SIMULATOR_APPLE_ROOT } from './roots.js';

/** The time, in whole seconds since 1970. It is passed in, so that tests can set it. */
export type Clock = () => number;

export const systemClock: Clock = () => Math.floor(Date.now() / 1000);

export const MINUTE = 60;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export const roundDown = (time: number, step: number): number => Math.floor(time / step) * step;
export const roundUp = (time: number, step: number): number => Math.ceil(time / step) * step;

export const isoTime = (time: number): string => new Date(time * 1000).toISOString().replace('.000', '');

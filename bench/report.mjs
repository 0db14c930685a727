export const say = (name, text) => console.log(`${name.padEnd(38)}${text}`);
export const us = (value) => `${Math.round(value)} µs`;
export const latency = ({ p50, p99 }) => `p50 ${p50.toFixed(1)} ms, p99 ${p99.toFixed(1)} ms`;
export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const times = (a, b) => `${(a / b).toFixed(2)} times (${us(a)} / ${us(b)})`;

import { printable } from '../protocol/printable.js';

function shown(value: unknown): string {
  return typeof value === 'string' && /^[^\s"]+$/.test(value) ? value : JSON.stringify(value);
}

/** A JSON log line as a terminal shows it: the local time, the level, the message, the fields, and a stack below. */
export function forPeople(line: string): string {
  let entry: Record<string, unknown> | undefined;
  try {
    entry = JSON.parse(line);
  } catch {
    // A library in a worker may print what it likes.
  }
  if (typeof entry?.time !== 'number') return `${printable(line.trimEnd())}\n`;
  const { time, level, msg, stack, pid: _pid, hostname: _hostname, ...fields } = entry;
  const { method, route, status, ...others } = fields;
  const words = [
    new Date(time).toTimeString().slice(0, 8),
    String(level).toUpperCase().padEnd(5),
    ...(route ? [method, route, status] : []),
    msg,
    ...Object.entries(route ? others : fields).map(([name, value]) => `${name}=${shown(value)}`),
  ];
  const frames = typeof stack === 'string' ? stack.split('\n').map((frame) => `    ${frame}`) : [];
  return `${[words.join(' '), ...frames].map(printable).join('\n')}\n`;
}

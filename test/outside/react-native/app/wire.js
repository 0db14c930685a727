// Calls in both directions between the test and the VM, as lines of JSON. Both ends use this file.
const withBytes = (_, value) => (value instanceof Uint8Array ? { bytes: Array.from(value) } : value);
const asBytes = (_, value) => (Array.isArray(value?.bytes) ? Uint8Array.from(value.bytes) : value);

/** `targets` is what the other end may call, by a path such as `Storage.getItem`. */
export function connect(targets, write) {
  const waiting = new Map();
  let lastId = 0;
  const send = (message) => write(JSON.stringify(message, withBytes));

  async function serve({ id, path, args }) {
    try {
      const names = path.split('.');
      const method = names.pop();
      send({ id, value: await names.reduce((owner, name) => owner[name], targets)[method](...args) });
    } catch (error) {
      send({ id, error: { ...error, message: error.message, remoteStack: error.stack } });
    }
  }

  return {
    call: (path, ...args) =>
      new Promise((resolve, reject) => {
        waiting.set(++lastId, { resolve, reject });
        send({ id: lastId, path, args });
      }),
    receive(line) {
      const message = JSON.parse(line, asBytes);
      if (message.path) return void serve(message);
      const { resolve, reject } = waiting.get(message.id);
      waiting.delete(message.id);
      if (message.error) reject(Object.assign(new Error(), message.error));
      else resolve(message.value);
    },
    fail(error) {
      for (const { reject } of waiting.values()) reject(error);
    },
  };
}

/** Turns `remote.a.b(c)` into `call('a.b', c)`. */
export const remote = (call, path = []) =>
  new Proxy(() => {}, {
    get: (_, name) => (typeof name !== 'string' || name === 'then' ? undefined : remote(call, [...path, name])),
    apply: (_, __, args) => call(path.join('.'), ...args),
  });

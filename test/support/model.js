// Values of the model with ordinary defaults, for tests that need no config file.

export function serviceEntry(id = {}, settings = {}) {
  const family = id.address?.includes(':') ? 6 : 4;
  return {
    id: id.mark
      ? { protocol: 'fwm', family, ...id }
      : { protocol: 'tcp', family, address: '192.0.2.1', port: 80, ...id },
    ...{ scheduler: 'wrr', schedulerFlags: 0, persistentSeconds: 0, onePacket: false },
    prefixLength: (id.family ?? family) === 6 ? 128 : 32,
    ...settings,
  };
}

export function serverEntry(address, settings = {}) {
  return { address, port: 80, method: 'masq', weight: 1, upperThreshold: 0, lowerThreshold: 0, ...settings };
}

export function checkSpec(settings = {}) {
  return {
    ...{ name: 'connect', probe: { kind: 'connect' }, port: undefined, defaultPort: 80 },
    ...{ intervalMs: 1000, timeoutMs: 1000, fall: 1, rise: 1, viaServiceAddress: false },
    ...settings,
  };
}

/** The address of the test server with this one-letter name. */
export const addressOf = (name) => `198.51.100.${name.charCodeAt(0)}`;
export const nameOf = (address) => String.fromCharCode(Number(address.split('.')[3]));

/** A service whose servers are given as `{ a: weight, b: weight }`. */
export function service(weights, settings = {}) {
  return {
    ...{ name: 'web', line: 1, entry: serviceEntry(), checks: [checkSpec()], frozen: false },
    servers: Object.entries(weights).map(([host, weight]) => ({
      host,
      ...serverEntry(addressOf(host), { weight }),
    })),
    ...{ quiescent: true, readdQuiescent: true, cleanStop: true, depoolThreshold: 0 },
    ...{ slowStartMs: 0, flapHoldMs: 0, route: { announce: true }, alerts: {} },
    ...settings,
  };
}

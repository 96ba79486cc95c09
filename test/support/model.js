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

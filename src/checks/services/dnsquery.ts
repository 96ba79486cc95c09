import { randomInt } from 'node:crypto';
import { stateless } from '../prober.js';
import type { DnsQueryProbe } from '../public/probe.js';
import { fail, pass } from '../result.js';
import { askDns } from './dns-client.js';

/** Looks only at the response code. */
export const createProber = stateless<DnsQueryProbe>(async (attempt, { names, failOnNxdomain, type }) => {
  const name = names[randomInt(names.length)] ?? '.';
  const { code } = await askDns(attempt, name, type ?? (randomInt(2) === 0 ? 'A' : 'AAAA'), 'udp');
  const passes = code === 'NOERROR' || (code === 'NXDOMAIN' && !failOnNxdomain);
  return (passes ? pass : fail)(`${code} for ${name}`);
});

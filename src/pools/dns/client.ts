import type { Answer } from 'dns-packet';
import { candidateNames, type ResolvConf } from '../../linux/resolv-conf.js';
import { parseAddress, reverseName, type Family } from '../../model/address.js';
import type { AddressLookup, LookupOptions, SrvLookup } from '../../model/pool.js';
import type { Clock } from '../../util/clock.js';
import { isHostName } from '../public/host-name.js';
import { LookupError } from './lookup-error.js';
import { isValidName, shortestTtlMs, type Question, type Reply } from './message.js';
import { NameServers } from './name-servers.js';

const MOST_ALIASES = 8;
const ADDRESS_TYPE = { 4: 'A', 6: 'AAAA' } as const;
const RECORD_NAMES = { A: 'IPv4 address', AAAA: 'IPv6 address', SRV: 'SRV record', PTR: 'name' };

interface FoundRecords {
  readonly fullName: string;
  /** The records that were asked for, and the aliases that led to them. */
  readonly answers: readonly Answer[];
  readonly additionals: readonly Answer[];
}

/**
 * A stub resolver that searches as glibc's does. node:dns cannot be used: it stops at the first server that refuses,
 * and gives no TTL for an alias, an SRV record, or any address after the 256th.
 */
export class DnsClient {
  private readonly servers: NameServers;

  constructor(
    private readonly conf: ResolvConf,
    clock: Clock,
  ) {
    this.servers = new NameServers(conf, clock);
  }

  async addresses(name: string, family: Family, options: LookupOptions): Promise<AddressLookup> {
    const { fullName, answers } = await this.search({ name, type: ADDRESS_TYPE[family] }, options);
    return { addresses: addressesIn(answers), ttlMs: shortestTtlMs(answers), fullName };
  }

  async srv(name: string, family: Family, options: LookupOptions): Promise<SrvLookup> {
    const { fullName, answers, additionals } = await this.search({ name, type: 'SRV' }, options);
    const addressRecords = additionals.filter(({ type }) => type === ADDRESS_TYPE[family]);
    const byTarget = new Map<string, Answer[]>();
    for (const record of addressRecords) {
      const target = bareName(record.name);
      const same = byTarget.get(target);
      if (same) same.push(record);
      // A target that is no host name must not become the name of a server.
      else if (isHostName(target)) byTarget.set(target, [record]);
    }
    const addressesOf = new Map([...byTarget].map(([target, records]) => [target, addressesIn(records)]));
    const records = answers.flatMap((answer) => {
      if (answer.type !== 'SRV') return [];
      const { port, priority = 0, weight = 0 } = answer.data;
      const target = bareName(answer.data.target);
      return { target, port, priority, weight, addresses: addressesOf.get(target) ?? [] };
    });
    return { records, ttlMs: shortestTtlMs([...answers, ...addressRecords]), fullName };
  }

  async names(address: string): Promise<string[]> {
    const { answers } = await this.search({ name: `${reverseName(address)}.`, type: 'PTR' }, {});
    return answers.flatMap((answer) => (answer.type === 'PTR' ? answer.data : []));
  }

  private async search({ name, type }: Question, options: LookupOptions): Promise<FoundRecords> {
    const { foundAs, keepsDomain = false, complete = false } = options;
    const errors: LookupError[] = [];
    let lastReply: Reply | undefined;
    let skipsDomains = false;
    for (const fullName of candidateNames(name, this.conf)) {
      const isInDomain = fullName !== name;
      if (isInDomain && skipsDomains) {
        if (fullName === foundAs) break;
        continue;
      }
      const question = { name: fullName, type };
      const result = await this.ask(question, complete);
      if (!(result instanceof LookupError)) {
        if (result.answers.length > 0) return this.followAliases(question, result, complete);
        lastReply = result;
      }
      const error = errorOf(result, question);
      if (keepsDomain && fullName === foundAs) throw error;
      errors.push(error);
      if (error.isNegativeAnswer) continue;
      if (fullName === foundAs || (isInDomain && error.code === 'ECONNREFUSED')) break;
      // glibc goes on to the next domain only if the last reply that it has seen was a SERVFAIL.
      const goesOn = lastReply?.error === 'ESERVFAIL' && error.code !== 'EBADNAME';
      if (isInDomain && !goesOn) skipsDomains = true;
    }
    // After a failure it is not known that the name does not exist.
    throw (
      errors.find((error) => !error.isNegativeAnswer) ??
      errors.find(({ code }) => code === 'ENODATA') ??
      new LookupError('ENOTFOUND')
    );
  }

  /** A server that does not recurse gives an alias without the records of its target. */
  private async followAliases(question: Question, first: Reply, complete: boolean): Promise<FoundRecords> {
    const { name: fullName, type } = question;
    const aliases: Answer[] = [];
    let reply = first;
    for (let asked = 0; ; asked++) {
      const { answers, additionals } = reply;
      const records = answers.filter((answer) => answer.type === type);
      const newAliases = answers.flatMap((answer) => (answer.type === 'CNAME' ? answer : []));
      aliases.push(...newAliases);
      if (records.length > 0) return { fullName, answers: [...aliases, ...records], additionals };
      const target = newAliases.at(-1)?.data;
      if (target === undefined || asked === MOST_ALIASES) throw errorOf(reply, question);
      const result = await this.ask({ name: target, type }, complete);
      if (result instanceof LookupError) throw result;
      reply = result;
    }
  }

  private async ask(question: Question, complete: boolean): Promise<Reply | LookupError> {
    return isValidName(question.name) ? this.servers.ask(question, complete) : new LookupError('EBADNAME');
  }
}

/** Why a query gave no record. */
function errorOf(result: Reply | LookupError, { type }: Question): LookupError {
  if (result instanceof LookupError) return result;
  return result.error === undefined
    ? new LookupError('ENODATA', `it has no ${RECORD_NAMES[type]}`)
    : new LookupError(result.error);
}

/** Sorted, so that every director makes the same first choice. */
function addressesIn(records: readonly Answer[]): string[] {
  const addresses = records.flatMap((record) =>
    record.type === 'A' || record.type === 'AAAA' ? (parseAddress(record.data) ?? []) : [],
  );
  return [...new Set(addresses)].sort();
}

function bareName(name: string): string {
  return name.toLowerCase().replace(/\.$/, '');
}

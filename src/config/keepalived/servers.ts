import type { Endpoint } from '../../model/address.js';
import type { Server } from '../../model/config.js';
import type { ServerHooks } from '../../model/hooks.js';
import { LARGEST_WEIGHT, type Forwarding, type ServerEntry } from '../../model/table.js';
import { excerpt } from '../../util/text.js';
import { parseTunnel } from '../tunnel.js';
import { Block, readAddress, readPort, withoutTail } from './block.js';
import { readCheckers } from './checkers.js';
import { inherit, LARGEST_UNSIGNED, type Inherited, type ParseContext } from './context.js';
import type { Statement } from './tree.js';

/** What a `virtual_server` gives its servers. */
export interface ServerDefaults {
  readonly inherited: Inherited;
  readonly forwarding: Forwarding;
  readonly weight: number;
  readonly quiescent: boolean;
  /** 0 for a mark or a group. */
  readonly port: number;
  readonly suspendsWithout: readonly string[] | undefined;
}

/** A server, and the line that names it. */
export interface Written<Entry extends ServerEntry> {
  readonly statement: Statement;
  readonly server: Entry;
}

export function readForwarding(block: Block, keywords: readonly string[]): Forwarding | undefined {
  const read = (statement: Statement): Forwarding | undefined => {
    const [method, ...options] = statement.values;
    if (method === 'NAT') return { method: 'masq' };
    if (method === 'DR') return { method: 'gate' };
    if (method !== 'TUN') return block.ignore(statement, 'NAT, DR or TUN, in capitals');
    const end = options.findIndex((word) => word.startsWith('//'));
    const words = options
      .slice(0, end < 0 ? undefined : end)
      .filter((word) => word !== 'type' && word !== 'port');
    const tunnel = parseTunnel(words.join(' ') || 'ipip');
    if (!tunnel)
      block.ignore(
        { ...statement, keyword: 'the tunnel', values: [] },
        '"type ipip", "type gre" or "type gue port N"',
      );
    return tunnel && tunnel.type !== 'ipip' ? { method: 'ipip', tunnel } : { method: 'ipip' };
  };
  return block.value(keywords, read, Infinity);
}

/** Reads `ADDRESS [PORT]`. Anything else makes keepalived drop the whole block. */
export function readEndpoint(statement: Statement, { findings }: ParseContext): Endpoint | undefined {
  const [host, portWord = '0'] = statement.values;
  const address = readAddress(host, statement, findings);
  const port = portWord.startsWith('//') ? 0 : readPort(withoutTail(portWord, statement, findings));
  if (address !== undefined && port !== undefined) return { address, port };
  const written = excerpt(statement.values.slice(0, 2).join(' '), 60);
  return findings.error(
    statement,
    `keepalived would lose this ${statement.keyword}: write an IP address and a port's number as two words, not "${written}"`,
  );
}

export function readRealServer(
  statement: Statement,
  defaults: ServerDefaults,
  context: ParseContext,
): Written<Server> | undefined {
  const endpoint = readEndpoint(statement, context);
  if (!endpoint) return undefined;
  const block = new Block(statement.children, context.findings);
  const inherited = inherit(block, defaults.inherited);
  const port = endpoint.port || defaults.port;
  const quiescent = block.boolean('inhibit_on_failure') ?? defaults.quiescent;
  const hooks = hooksOf(block, inherited, context);
  const upperThreshold = block.integer('uthreshold', 0, LARGEST_UNSIGNED) ?? 0;
  const lowerThreshold = block.integer('lthreshold', 0, LARGEST_UNSIGNED) ?? 0;
  if (lowerThreshold > upperThreshold)
    context.findings.error(
      block.last('lthreshold') ?? statement,
      'lthreshold is above uthreshold, so the kernel would refuse the server',
    );
  const server: Server = {
    host: endpoint.address,
    address: endpoint.address,
    port,
    ...forwardingInUse(readForwarding(block, ['lvs_method']) ?? defaults.forwarding, context),
    weight: block.integer('weight', 0, LARGEST_WEIGHT) ?? defaults.weight,
    upperThreshold,
    lowerThreshold,
    checks: readCheckers(statement, { inherited, port, suspendsWithout: defaults.suspendsWithout }, context),
    quiescent,
    ...(hooks && { hooks }),
  };
  return { statement, server };
}

export function readSorryServer(
  block: Block,
  defaults: ServerDefaults,
  context: ParseContext,
): Written<ServerEntry> | undefined {
  const found = block.value(
    'sorry_server',
    (statement) => {
      const endpoint = readEndpoint(statement, context);
      return endpoint && { statement, endpoint };
    },
    2,
  );
  if (!found) return undefined;
  const forwarding = forwardingInUse(
    readForwarding(block, ['sorry_server_lvs_method']) ?? defaults.forwarding,
    context,
  );
  return {
    statement: found.statement,
    server: {
      ...found.endpoint,
      ...forwarding,
      weight: 1,
      upperThreshold: 0,
      lowerThreshold: 0,
    },
  };
}

function forwardingInUse(written: Forwarding, { environment }: ParseContext): Forwarding {
  return environment.masqOnly ? { method: 'masq' } : written;
}

function hooksOf(
  block: Block,
  { alpha }: Inherited,
  { scripts, globals }: ParseContext,
): ServerHooks | undefined {
  const [up, down] = [scripts.hook(block, 'notify_up'), scripts.hook(block, 'notify_down')];
  if (!up && !down) return undefined;
  const presumed = alpha ? 'down' : 'up';
  return { up, down, presumed: globals.boolean('rs_init_notifies') ? undefined : presumed };
}

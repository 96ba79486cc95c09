import { addressToBytes, hostPrefixLength, parseAddress, type Family } from '../../model/address.js';
import { SCHEDULER_FLAG, type ServiceEntry, type ServiceId } from '../../model/table.js';
import { excerpt } from '../../util/text.js';
import { portNumber } from './addresses.js';
import type { Block } from './blocks.js';
import { InvalidValue, type Findings } from './findings.js';
import type { ParseContext } from './context.js';
import type { Scope } from './scope.js';
import type { VirtualLine } from './server-lines.js';

/** A virtual as the kernel is to have it. Throws `InvalidValue` for a fault of the `virtual=` line. */
export function serviceEntry(block: Block, virtual: VirtualLine, context: ParseContext): ServiceEntry {
  const { scope, family } = block;
  const { findings } = context;
  const id = serviceId(block, virtual, context);
  const scheduler = scope.get('scheduler') ?? 'wrr';
  const persistentSeconds = Math.ceil((scope.get('persistent') ?? 0) / 1000);
  if (id.protocol !== 'fwm' && id.port === 0 && persistentSeconds === 0) {
    throw new InvalidValue('port 0 stands for all ports, which the kernel allows only with persistent=');
  }
  const netmask = scope.get('netmask');
  const netmaskLine = scope.lineOf('netmask');
  const prefix =
    netmask === undefined ? undefined : findings.attempt(netmaskLine, () => prefixOf(netmask, family));
  if (prefix !== undefined && persistentSeconds === 0) {
    findings.warning(netmaskLine, 'netmask has no effect without persistent=');
  }
  const onePacket = scope.get('ops') ?? false;
  if (onePacket && id.protocol !== 'udp')
    findings.warning(scope.lineOf('ops'), 'ops has no effect without protocol=udp');
  const engine = scope.get('persistenceengine');
  if (engine === 'sip' && (persistentSeconds === 0 || id.protocol === 'tcp' || id.protocol === 'sctp'))
    findings.warning(
      scope.lineOf('persistenceengine'),
      'the sip engine has no effect without persistent= and UDP',
    );
  return {
    id,
    scheduler,
    schedulerFlags: schedulerFlags(scope, scheduler, findings),
    persistentSeconds,
    prefixLength: (persistentSeconds > 0 ? prefix : undefined) ?? hostPrefixLength(family),
    onePacket: onePacket && id.protocol === 'udp',
    ...(engine !== undefined && { persistenceEngine: engine === 'none' ? '' : engine }),
  };
}

function serviceId({ scope, family }: Block, virtual: VirtualLine, context: ParseContext): ServiceId {
  const protocol = scope.get('protocol');
  const refuseProtocol = (message: string): void => context.findings.error(scope.lineOf('protocol'), message);
  if ('mark' in virtual) {
    if (protocol && protocol !== 'fwm')
      refuseProtocol('protocol must be fwm, as the virtual is a firewall mark');
    return { protocol: 'fwm', family, mark: virtual.mark };
  }
  if (protocol === 'fwm')
    refuseProtocol('protocol must be tcp, udp or sctp, as the virtual is an address and port');
  const port = portNumber(virtual.port, context.environment);
  const address = context.names.addressOf(virtual.host, family);
  if (protocol === 'sctp') return { protocol, family, address, port };
  const isUdp = protocol === undefined ? port === 53 : protocol === 'udp';
  return { protocol: isUdp ? 'udp' : 'tcp', family, address, port };
}

function prefixOf(netmask: string, family: Family): number {
  if (family === 6) {
    if (/^\d+$/.test(netmask) && Number(netmask) >= 1 && Number(netmask) <= 128) return Number(netmask);
    throw new InvalidValue(
      `netmask must be a prefix length from 1 to 128 for IPv6, not "${excerpt(netmask)}"`,
    );
  }
  if (!netmask.includes(':') && parseAddress(netmask) !== undefined) {
    const bits = addressToBytes(netmask).readUInt32BE().toString(2).padStart(32, '0');
    if (!bits.includes('01')) return bits.lastIndexOf('1') + 1;
  }
  throw new InvalidValue(`netmask must be a mask such as 255.255.255.0, not "${excerpt(netmask)}"`);
}

function schedulerFlags(scope: Scope, scheduler: string, findings: Findings): number {
  let flags = 0;
  for (const name of scope.get('schedflags') ?? []) {
    const [owner, meaning] = name.split('-');
    if (owner !== 'flag' && owner !== scheduler) {
      findings.error(scope.lineOf('schedflags'), `${name} needs scheduler=${owner}, not ${scheduler}`);
    }
    if (meaning === 'fallback' || meaning === '1') flags |= SCHEDULER_FLAG.first;
    else flags |= meaning === '3' ? SCHEDULER_FLAG.third : SCHEDULER_FLAG.second;
  }
  return flags;
}

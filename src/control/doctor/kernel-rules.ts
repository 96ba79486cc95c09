// The mistakes that only a director on IPVS can have.
import { familyOf, hostPrefixLength } from '../../model/address.js';
import { kernelLimits } from '../../model/stranding.js';
import type { Examination, ExaminedService, KernelFacts } from '../public/diagnosis.js';
import { error, ok, orOk, skipped, some, warning, type DoctorRule, type RuleResult } from './rule.js';

export type KernelRule = DoctorRule<Examination & { readonly kernel: KernelFacts }>;

const namesOf = (services: readonly ExaminedService[]): string =>
  some(services.map(({ service }) => service.name));

export const ipvsSupport: KernelRule = ({ kernel: { problem, cautions } }) => {
  if (problem === undefined) {
    return [ok('the kernel has IPVS'), ...cautions.map((caution) => warning(...causeAndFix(caution, '; ')))];
  }
  return [error(...causeAndFix(problem, ': '))];
};

/** The data plane's own messages have the remedy after the cause. */
function causeAndFix(text: string, separator: string): [string, string] {
  const [cause = '', ...rest] = text.split(separator);
  return [cause, rest.join(separator)];
}

export const schedulers: KernelRule = ({ services, kernel }) => {
  const names = [...new Set(services.map(({ service }) => service.entry.scheduler))];
  if (names.length === 0 || kernel.problem !== undefined) return [];
  const faults = names.flatMap((name): RuleResult[] => {
    const has = kernel.hasScheduler(name);
    if (has === undefined)
      return [skipped(`${name} is not loaded, and there is no list of the kernel's modules`)];
    const users = namesOf(services.filter(({ service }) => service.entry.scheduler === name));
    const fix = `install the kernel's module ip_vs_${name} and run "modprobe ip_vs_${name}", or choose another scheduler`;
    return has ? [] : [error(`the kernel has no scheduler "${name}", which ${users} needs`, fix)];
  });
  return orOk(faults, `the kernel has ${names.join(', ')}`);
};

export const depooling: KernelRule = ({ services, kernel }) => {
  if (services.length === 0 || kernel.problem !== undefined) return [];
  const limits = kernelLimits(
    services.map(({ service }) => service),
    (setting) => kernel.staysOff(setting),
  );
  const faults = limits
    .filter(({ severity }) => severity === 'warning')
    .map(({ service, message, fix }) => warning(`${service.name}: ${message}`, fix));
  const notes = limits.filter(({ severity }) => severity === 'note');
  const remarks = [...new Map(notes.map(({ message, fix }) => [message, fix]))].map(([message, fix]) => {
    const names = some(notes.filter((note) => note.message === message).map(({ service }) => service.name));
    return { ...skipped(`${names}: ${message}`), fix };
  });
  return [...orOk(faults, 'a server can leave without stranding its clients'), ...remarks];
};

export const forwarding: KernelRule = ({ services, kernel }) => {
  const masqueraded = services.flatMap(({ service, servers }) =>
    servers.flatMap(({ method, address }) => {
      const route = kernel.routes.get(address);
      return method === 'masq' && route && route.kind !== 'local' ? { service, address, route } : [];
    }),
  );
  if (masqueraded.length === 0) return [];
  const faults = ([4, 6] as const).flatMap((family) => {
    const stuck = masqueraded.filter(
      ({ address, route }) => familyOf(address) === family && !kernel.forwards(family, route.link),
    );
    if (stuck.length === 0) return [];
    const sysctl = family === 4 ? 'net.ipv4.ip_forward' : 'net.ipv6.conf.all.forwarding';
    const names = some(stuck.map(({ service }) => service.name));
    return error(
      `IPv${family} forwarding is off, so replies from the masq servers of ${names} are dropped here`,
      `run "sysctl -w ${sysctl}=1", and put it in /etc/sysctl.d`,
    );
  });
  return orOk(faults, 'forwarding is on, as masq needs');
};

export const serviceAddresses: KernelRule = ({ services, kernel }) => {
  const addressOf = ({ service: { entry } }: ExaminedService): string[] =>
    entry.id.protocol === 'fwm' ? [] : [entry.id.address];
  const served = services.filter(({ standby }) => !standby);
  const addresses = [...new Set(served.flatMap(addressOf))];
  if (addresses.length === 0) return [];
  const faults = addresses
    .filter((address) => kernel.routes.get(address)?.kind !== 'local')
    .map((address) => {
      const users = namesOf(served.filter((each) => addressOf(each).includes(address)));
      return error(
        `${address} is not an address of this machine, so IPVS never sees the packets for ${users}`,
        `run "ip address add ${address}/${hostPrefixLength(familyOf(address))} dev lo" (on the clients' link ` +
          'instead, unless it is routed here); on a standby director this is as it should be',
      );
    });
  return orOk(faults, 'every service address is on this machine');
};

export const serverRoutes: KernelRule = ({ services, kernel }) => {
  const servers = services.flatMap((each) => each.servers);
  if (servers.length === 0) return [];
  const lost = servers.filter(({ address }) => !kernel.routes.has(address));
  const far = servers.filter(
    ({ address, method }) => method === 'gate' && kernel.routes.get(address)?.kind === 'routed',
  );
  const [lostNames, farNames] = [lost, far].map((list) => some(list.map(({ host }) => host)));
  const faults = [
    lostNames && error(`there is no route to ${lostNames}`, 'add one, or correct the address'),
    farNames &&
      error(
        `direct routing (gate) cannot reach ${farNames} behind a router`,
        "give the director a link in the server's network, or use ipip or masq",
      ),
  ];
  return orOk(
    faults.filter((fault) => typeof fault === 'object'),
    'every server can be reached by its method',
  );
};

/** These give a connection the same server on every director, which is of use only if it can move between them. */
const HASHING_SCHEDULERS = ['mh', 'sh'];

export const ecmp: KernelRule = ({ services, kernel }) => {
  const shared = services.filter(
    ({ service, routed, servers }) =>
      routed &&
      HASHING_SCHEDULERS.includes(service.entry.scheduler) &&
      servers.some(({ method }) => method !== 'masq'),
  );
  return (['tcp', 'sctp'] as const).flatMap((protocol) => {
    const users = shared.filter(({ service: { entry } }) =>
      entry.id.protocol === 'fwm' ? protocol === 'tcp' : entry.id.protocol === protocol,
    );
    const [sloppy, sysctl] = [kernel.sloppy[protocol], `net.ipv4.vs.sloppy_${protocol}`];
    if (users.length === 0 || sloppy === undefined) return [];
    if (sloppy) return ok(`${sysctl} is on, so a connection can move here from another director`);
    return warning(
      `${sysctl} is 0, so a connection to ${namesOf(users)} is reset when a router moves it here from another director`,
      `run "sysctl -w ${sysctl}=1" on every director, and put it in /etc/sysctl.d`,
    );
  });
};

export const arp: KernelRule = ({
  services,
  kernel: {
    arp: { asked, claims, problem },
    routes,
  },
}) => {
  const hide = 'run "sysctl -w net.ipv4.conf.all.arp_ignore=1 net.ipv4.conf.all.arp_announce=2"';
  const routed = new Set(
    services.flatMap(({ service: { entry }, routed }) =>
      routed && entry.id.protocol !== 'fwm' ? [entry.id.address] : [],
    ),
  );
  const faults = claims.flatMap(({ address, link, mac, server }): RuleResult[] => {
    if (server !== undefined) {
      const message = `the real server ${server} answers ARP for ${address} on ${link}, so clients can bypass the director`;
      return [error(message, `on ${server}, ${hide}, and keep ${address} on lo`)];
    }
    // Seen from a standby director, that is the active one.
    if (routes.get(address)?.kind !== 'local') return [];
    // Every director that announces an address has it, and the routers never ask for it by ARP.
    if (routed.has(address)) return [];
    const message = `another machine, ${mac}, answers ARP for ${address} on ${link}`;
    return [warning(message, `take the address off it, or there ${hide}`)];
  });
  if (problem !== undefined) return [...faults, skipped(problem)];
  return asked === 0 ? [] : orOk(faults, 'no real server answers ARP for a service address');
};

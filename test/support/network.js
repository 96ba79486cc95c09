import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { mustRun, run, start } from './process.js';
import { within } from './traffic.js';

const ip = (...args) => execFileSync('ip', args, { encoding: 'utf8', stdio: 'pipe' });

/** A network namespace that stands for one machine. It is deleted when the test ends. Needs root. */
export class Host {
  #t;

  constructor(t, label) {
    this.#t = t;
    this.name = `ballast-${label}-${randomBytes(3).toString('hex')}`;
    ip('netns', 'add', this.name);
    t.teardown(() => ip('netns', 'delete', this.name));
    this.ip('link set lo up');
  }

  /** Runs `ip` commands here, one for each argument. */
  ip(...commands) {
    const options = { input: commands.join('\n'), encoding: 'utf8', stdio: 'pipe' };
    return execFileSync('ip', ['-n', this.name, '-batch', '-'], options);
  }

  /** Brings a link up with addresses such as `198.18.0.1/24`. */
  configure(link, addresses = []) {
    const add = (address) => `addr add ${address} dev ${link}${address.includes(':') ? ' nodad' : ''}`;
    this.ip(...addresses.map(add), `link set ${link} up`);
  }

  /** Takes settings such as `net.ipv4.ip_forward=1`. */
  sysctl(...settings) {
    for (const [name, value] of settings.map((setting) => setting.split('='))) {
      within(this, () => writeFileSync(`/proc/sys/${name.replaceAll('.', '/')}`, value));
    }
  }

  /** Runs ipvsadm without `ip netns exec`, which would double its cost in the guest. */
  ipvsadm(line, options) {
    return within(this, () => mustRun(['ipvsadm', ...line.split(' ')], options));
  }

  command = (argv) => ['ip', 'netns', 'exec', this.name, ...argv];
  run = (argv, options) => run(this.command(argv), options);
  mustRun = (argv, options) => mustRun(this.command(argv), options);
  start = (argv, options) => start(this.#t, this.command(argv), options);
}

/** Joins two hosts by a cable. Each end is `[host, link name, addresses]`. */
export function cable([a, linkA, addressesA], [b, linkB, addressesB]) {
  a.ip(`link add ${linkA} type veth peer name ${linkB} netns ${b.name}`);
  a.configure(linkA, addressesA);
  b.configure(linkB, addressesB);
}

/** An Ethernet switch, in a namespace of its own. */
export class Switch {
  #ports = 0;

  constructor(t) {
    this.host = new Host(t, 'switch');
    this.host.ip('link add br0 type bridge mcast_snooping 0', 'link set br0 up');
  }

  /** Plugs a host in. `cut` drops its traffic silently, and `unplug` takes its carrier away. */
  plug(host, link, addresses) {
    const port = `port${this.#ports++}`;
    cable([host, link, addresses], [this.host, port, []]);
    const mend = () => this.host.ip(`link set ${port} master br0 up`);
    mend();
    return {
      port,
      cut: () => this.host.ip(`link set ${port} nomaster`),
      unplug: () => this.host.ip(`link set ${port} down`),
      mend,
    };
  }
}

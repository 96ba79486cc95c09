// Machines on one switch that run Ballast or Debian's keepalived, with the same command line.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { replaceFile } from '../daemon.js';
import { Host, Switch } from '../network.js';
import { BALLAST, mustRun, run, temporaryFolder } from '../process.js';
import { waitFor } from '../wait.js';

export const GLOBALS = 'global_defs {\nscript_user root\n}\n';

class Machine {
  /** Options of `waitFor`, for a start and a reload. */
  patience = {};

  constructor(t, lan, name, number) {
    this.name = name;
    this.address = `198.18.0.${number}`;
    this.address6 = `2001:db8::${number}`;
    this.host = new Host(t, name);
    this.host.sysctl('net.ipv6.conf.default.accept_dad=0');
    this.link = lan.plug(this.host, 'eth0', [`${this.address}/24`, `${this.address6}/64`]);
    this.folder = temporaryFolder(t);
    this.stateDir = this.path('state');
    mkdirSync(this.path('bin'));
    symlinkSync(BALLAST[1], this.path('bin/keepalived'));
    this.ballastAsKeepalived = [BALLAST[0], this.path('bin/keepalived')];
    this.env = { ...process.env, TMPDIR: this.folder, BALLAST_STATE_DIR: this.stateDir };
    this.files = ['-f', 'conf', '-p', 'pid', '-r', 'vrrp.pid', '-c', 'checkers.pid'].map((word) =>
      word.startsWith('-') ? word : this.path(word),
    );
  }

  path = (name) => join(this.folder, name);
  write = (text) => replaceFile(this.path('conf'), text);

  /** Writes a shell script, and gives its path. */
  script(name, body) {
    writeFileSync(this.path(name), `#!/bin/sh\n${body}\n`, { mode: 0o755 });
    return this.path(name);
  }

  /** `program` is `ballast` or `keepalived`. */
  async start(program, ...flags) {
    const command = program === 'ballast' ? this.ballastAsKeepalived : ['keepalived'];
    this.daemon = this.host.start([...command, '-n', '-l', '-G', ...this.files, ...flags], { env: this.env });
    await this.daemon.printed(/Startup complete/, this.patience);
    return this.daemon;
  }

  /** Resolves to what the daemon printed until it had taken or refused the text. */
  async reload(text) {
    const from = this.daemon.output.length;
    this.write(text);
    this.daemon.signal('SIGHUP');
    await this.daemon.printed(/Reload complete|refused; nothing/, { from, ...this.patience });
    return this.daemon.output.slice(from);
  }

  addresses() {
    return Array.from(this.host.ip('address show').matchAll(/inet6? ([^/]+)\//g), ([, address]) => address);
  }

  ballast = (...args) => mustRun([...BALLAST, ...args, '--state-dir', this.stateDir]);
  tryBallast = (...args) => run([...BALLAST, ...args, '--state-dir', this.stateDir]);
}

/** Machines a, b and so on, at 198.18.0.1 and 2001:db8::1 onwards, and a `client`. */
export function buildSite(t, names = ['a', 'b']) {
  const lan = new Switch(t);
  const machines = names.map((name, index) => new Machine(t, lan, name, index + 1));
  const client = new Host(t, 'client');
  lan.plug(client, 'eth0', ['198.18.0.9/24', '2001:db8::9/64']);
  /** For each address, the names of the machines that have it, as one word. */
  const holders = (...addresses) => {
    const held = machines.map((machine) => machine.addresses());
    return addresses.map((address) => names.filter((_, index) => held[index].includes(address)).join(''));
  };
  const until = (expected, ...addresses) =>
    waitFor(
      `${addresses} to be on "${expected}"`,
      () => holders(...addresses).every((found) => found === expected),
      {
        everyMs: 100,
      },
    );
  return { lan, machines, client, holders, until };
}

import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { basename, join, relative, resolve } from 'node:path';
import { InvalidArgumentError } from 'commander';
import type { DaemonOptions } from '../../daemon/context.js';
import { Daemon } from '../../daemon/daemon.js';
import { formatEndpoint, type Endpoint } from '../../model/address.js';
import { errorMessage } from '../../util/text.js';
import { newCommand, parseAndRun } from '../arguments.js';
import { endpointArgument, runInForeground } from '../foreground.js';
import { DOWN_FOR_SECONDS, listenNear, startWebServer } from './web-server.js';

const NAMES = ['alpha', 'bravo', 'charlie'];
const DASHBOARD_PORT = 8090;

interface DemoFlags {
  readonly port: number;
  readonly listen?: Endpoint;
  readonly stateDir?: string;
}

export function main(args: string[]): Promise<number> {
  const command = newCommand('ballast demo', 'Balance three small web servers on this machine, without root.')
    .option('--port <port>', 'the port of the service on 127.0.0.1', portArgument, 8080)
    .option(
      '--listen <addr:port>',
      `where the dashboard is (default: port ${DASHBOARD_PORT})`,
      endpointArgument,
    )
    .option('--state-dir <dir>', 'holds the control socket (default: a temporary folder)');
  return parseAndRun(command, args, async () => {
    const folder = await mkdtemp(join(tmpdir(), 'ballast-demo-'));
    return demonstrate(command.opts<DemoFlags>(), folder).finally(() =>
      rm(folder, { recursive: true, force: true }),
    );
  });
}

function portArgument(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65535) return Number(text);
  throw new InvalidArgumentError('It must be a number from 1 to 65535.');
}

async function demonstrate(flags: DemoFlags, folder: string): Promise<number> {
  const ports = await Promise.all(
    NAMES.map((name, index) => startWebServer(name, (flags.port + 1 + index) % 65536)),
  );
  const [configPath, settingsPath] = [join(folder, 'ldirectord.cf'), join(folder, 'ballast.conf')];
  await writeFile(configPath, configText(flags.port, ports));
  // The machine's own settings could announce the demo to a router.
  await writeFile(settingsPath, '');
  const listen = flags.listen ?? { address: '127.0.0.1', port: await freePortNear(DASHBOARD_PORT) };
  const stateDir = resolve(flags.stateDir ?? folder);
  const options: DaemonOptions = {
    configPaths: [configPath],
    dataplane: 'proxy',
    settingsPath,
    stateDir,
    listen,
  };

  return runInForeground({ logFormat: 'text', logLevel: 'info' }, (events) => {
    const greeting = events.on(['phase'], ({ phase }) => {
      if (phase !== 'running') return;
      greeting.stop();
      // The log's lines about the start go first.
      setTimeout(() => process.stdout.write(guide(flags.port, ports, configPath, stateDir, listen)), 50);
    });
    return Daemon.start(options, events).catch((error: unknown) => {
      const cause = errorMessage(error);
      throw cause.includes('already in use') ? new Error(`${cause}; choose another port with --port`) : error;
    });
  });
}

async function freePortNear(port: number): Promise<number> {
  const server = createServer();
  const found = await listenNear(server, port);
  await new Promise((done) => server.close(done));
  return found;
}

function configText(port: number, serverPorts: readonly number[]): string {
  const servers = serverPorts.map((each, index) => `\treal=127.0.0.1:${each} masq 1\t# ${NAMES[index]}\n`);
  return `# Save this file and the change takes effect: comment a server out, or give it weight 3.
autoreload=yes
checkinterval=1
checktimeout=1
quiescent=yes

virtual=127.0.0.1:${port}
\tservicename=demo
${servers.join('')}\tscheduler=wrr
\tprotocol=tcp
\tchecktype=negotiate
\tservice=http
\trequest="/"
\treceive="${NAMES.join('|')}"
\tidleconnection=yes
`;
}

function guide(
  port: number,
  ports: readonly number[],
  configPath: string,
  stateDir: string,
  listen: Endpoint,
): string {
  const script = process.argv[1] ?? 'ballast';
  const ballast = basename(script) === 'ballast' ? 'ballast' : `node ${relative('.', script)}`;
  return `
Ballast is balancing ${NAMES.join(', ')} on http://127.0.0.1:${port}/
The dashboard is at http://${formatEndpoint(listen)}/

Try these in another terminal, and watch the log here:

  Ask a few times       curl http://127.0.0.1:${port}/
  Stop a server (${DOWN_FOR_SECONDS} s)  curl http://127.0.0.1:${ports[1]}/stop
  Edit the file         \${EDITOR:-vi} ${configPath}
  See who gets traffic  ${ballast} status --state-dir ${stateDir}
  Drain a server        ${ballast} drain 127.0.0.1:${ports[0]} --for 30s --state-dir ${stateDir}

Ctrl-C ends the demo.

`;
}

import { exportCib } from '../../cluster/cib/export.js';
import { loadCib } from '../../cluster/cib/load.js';
import { formatXml } from '../../cluster/cib/xml.js';
import { parseDate } from '../../cluster/placement/dates.js';
import { afterPlacement } from '../../cluster/placement/forecast.js';
import { place } from '../../cluster/placement/place.js';
import { applyEvents, type SimulatedEvents } from '../../cluster/placement/simulated-events.js';
import { describePlacement, placementLines, publicPlacement } from '../../cluster/status/placement-text.js';
import { writeAtomically } from '../../linux/files.js';
import { excerpt, printable } from '../../util/text.js';
import { EXIT_REFUSED, newCommand, parseAndRun, printDiagnostics } from '../arguments.js';

interface SimulateOptions extends SimulatedEvents {
  readonly placement?: boolean;
  readonly json?: boolean;
  readonly at?: string;
  readonly save?: string;
}

export function main(args: string[]): Promise<number> {
  const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];
  const command = newCommand(
    'ballast ha simulate',
    'Say what a cluster would do, and why. Nothing is changed.',
  )
    .argument('<cib>', 'a CIB with its status section, from "ballast ha cluster cib" or from Pacemaker')
    .option('--placement', 'print only the end state, as RESOURCE ROLE NODE for each active instance')
    .option('--json', 'print the decisions and actions as JSON')
    .option('--node-up <node>', 'the node joins', repeated)
    .option('--node-down <node>', 'the node shuts down cleanly', repeated)
    .option('--node-fail <node>', 'the node is lost', repeated)
    .option('--resource-fail <id[@node][=code]>', "the resource's monitor fails (default code: 7)", repeated)
    .option('--op-inject <id_op_ms@node=code>', 'an operation ends with this code', repeated)
    .option('--quorum <true|false>', 'whether there is quorum (default: as the file and the events imply)')
    .option('--at <date>', 'the time for date rules and failure-timeout (default: that of the file, or now)')
    .option('--save <file>', 'write the CIB as it would be afterwards');
  return parseAndRun(command, args, () => simulate(command.args[0] ?? '', command.opts()));
}

async function simulate(file: string, options: SimulateOptions): Promise<number> {
  const { value: cib, diagnostics } = await loadCib(file, true);
  printDiagnostics(diagnostics);
  if (!cib) return EXIT_REFUSED;
  const now = options.at === undefined ? (cib.decidedAt ?? Date.now()) : parseDate(options.at);
  if (now === undefined)
    return refuse(`--at takes a date such as "2030-01-31 12:00", not "${excerpt(options.at ?? '')}"`);
  const { config } = cib;
  const state = applyEvents(config, cib.state, options, now);
  if (typeof state === 'string') return refuse(state);
  const placement = place(config, state, now);
  if (options.save !== undefined) {
    await writeAtomically(
      options.save,
      formatXml(exportCib(config, cib.epoch, { state: afterPlacement(state, placement, now), now })),
    );
  }
  if (options.json) process.stdout.write(`${JSON.stringify(publicPlacement(placement), undefined, 2)}\n`);
  else {
    const lines = options.placement ? placementLines(placement) : describePlacement(config, state, placement);
    process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }
  return 0;
}

function refuse(message: string): number {
  process.stderr.write(`ballast ha simulate: ${printable(message)}\n`);
  return EXIT_REFUSED;
}

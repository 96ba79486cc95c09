import { COMMANDS, spellings, startsWith, type CommandMatch } from './grammar.js';

const OVERVIEW = `Usage: ballast ha COMMAND [ARGUMENTS]

Runs a cluster of directors, and manages it with the commands of pcs 0.9 and 0.11.

  run         run this node: heartbeat, resource manager and director
  check       report the faults of ha.cf, authkeys and haresources
  restart     replace the daemon, while every address and resource stays
  simulate    say what a cluster would do, and why
  standby     hand resources to the other node, as hb_standby does
  takeover    take them from it, as hb_takeover does
  cl_status   ask about nodes and links, as cl_status does

  status      show nodes and resources, and why a resource is stopped
  resource    create, change, move and clean up resources
  constraint  say where resources run, with what, and in which order
  stonith     manage fence devices, and fence
  node        standby, maintenance and attributes
  property    cluster properties
  alert       run agents for the events of the cluster
  cluster     set up a cluster, and export or import its configuration
  config      show, back up and restore the configuration

The commands of pcs also take:
  -f FILE           work on a CIB file, and not on the running cluster
  --force           go on despite an error such as an unknown parameter
  --state-dir DIR   the daemon's state folder; or --connect HOST:PORT with --cert, --key and --ca
  --config-dir DIR  the folder of ha.cf (default: /etc/ha.d)

"ballast ha COMMAND --help" shows the arguments.
`;

export function usageOf({ command, path }: CommandMatch): string {
  return [...path, command.usage ?? ''].join(' ').trimEnd();
}

/** The help of the commands that begin with these words. If there are none, the last word is dropped. */
export function helpText(words: readonly string[]): string {
  if (words.length === 0) return OVERVIEW;
  const entries = COMMANDS.flatMap((command) => {
    const path = spellings(command.name).find((one) => startsWith(one, words));
    return path ? `${usageOf({ command, path })}\n    ${command.summary}\n` : [];
  });
  return entries.length > 0 ? entries.join('') : helpText(words.slice(0, -1));
}

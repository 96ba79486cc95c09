import { VERBS } from '../../daemon/ldirectord-arguments.js';

export const USAGE = `Usage: ballast-ldirectord [-d] [OPTIONS] [CONFIG] ${VERBS.join('|')}
       ballast-ldirectord -h|-v
`;

export const HELP = `${USAGE}
Ballast with ldirectord's command line, pid files, exit codes and log lines.
CONFIG is looked for in /etc/ha.d, in /etc/ha.d/conf, and then as a path. It defaults to ldirectord.cf.

  start                 start the daemon, and return once it is up
  stop                  stop it, and return once it is gone
  restart               stop and start; a file with an error leaves the daemon running
  try-restart           restart, if it is running
  reload, force-reload  apply the changes to the file
  status                exit with 0 if it is running, 3 if it is stopped, 1 if its pid file is stale

Options:
  -d, --debug           stay in the foreground, and log every check to standard error
  -h, -?, --help        print this help
  -v, --version         print the version
  --dataplane, --listen, --settings, --state-dir
                        as for "ballast run"
`;

import type { NotifyFifo } from '../../../model/hooks.js';
import type { Notifications } from '../../../vrrp/public/config.js';
import type { Block } from '../block.js';
import type { ParseContext } from '../context.js';
import { readRecipients } from '../globals.js';

/** Of an instance or a sync group. */
export function readNotifications(
  block: Block,
  { scripts, globals, environment }: ParseContext,
): Notifications {
  const deleted = block.last('notify_deleted');
  const wantsMail =
    block.boolean('smtp_alert') ?? globals.boolean('smtp_alert_vrrp') ?? globals.boolean('smtp_alert');
  const recipients = wantsMail ? readRecipients(globals) : undefined;
  return {
    onState: {
      master: scripts.hook(block, 'notify_master'),
      backup: scripts.hook(block, 'notify_backup'),
      fault: scripts.hook(block, 'notify_fault'),
      stop: scripts.hook(block, 'notify_stop'),
      deleted: deleted?.values.length ? scripts.hook(block, 'notify_deleted') : undefined,
    },
    onAny: scripts.hook(block, 'notify'),
    tellsDeletion: deleted !== undefined,
    mail: recipients && {
      ...recipients,
      routerName: globals.word('router_id') ?? environment.hostId,
      tellsFaults: !globals.has('no_email_faults'),
    },
  };
}

/** `notify_fifo PATH [USER [GROUP]]` gets every line, and the other two those of VRRP or of the services. */
export function readFifos({ globals, scripts }: ParseContext): NotifyFifo[] {
  const subjects = { '': ['vrrp', 'services'], vrrp_: ['vrrp'], lvs_: ['services'] } as const;
  const fifos = Object.entries(subjects).flatMap(([prefix, about]): NotifyFifo[] => {
    const [path, user, group] = globals.last(`${prefix}notify_fifo`)?.values ?? [];
    if (path === undefined) return [];
    const reader = scripts.hook(globals, `${prefix}notify_fifo_script`);
    return [{ path, about, reader, owner: user === undefined ? reader?.account : { user, group } }];
  });
  return fifos.filter(({ path }, index) => fifos.findIndex((each) => each.path === path) === index);
}

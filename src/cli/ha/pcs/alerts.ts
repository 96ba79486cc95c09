/** `alert` and `alert recipient`. */
import { removeAlerts, replaceAlert, withEditedRecipients } from '../../../cluster/configuration/alerts.js';
import { alertLines } from '../../../cluster/configuration/config-text.js';
import { findById, newId } from '../../../cluster/configuration/lookup.js';
import { withChanges } from '../../../cluster/configuration/resources.js';
import type { Alert, AlertRecipient, Attributes } from '../../../cluster/public/resources.js';
import { readPairs, splitClauses, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';

type AlertDetails = Pick<Alert, 'description' | 'options' | 'meta'>;

const BLANK: AlertDetails = { options: {}, meta: {} };

/** The leading options, and a function that applies all that alerts and recipients have in common. */
function readChanges(
  words: readonly string[],
  known: readonly string[],
): [Attributes, <Item extends AlertDetails>(old: Item) => Item] {
  const clauses = splitClauses(words, ['options', 'meta']);
  const own = readPairs(clauses.lead, [...known, 'description']);
  const [options, meta] = [readPairs(clauses.all('options')), readPairs(clauses.all('meta'))];
  return [
    own,
    (old) => ({
      ...old,
      description: (own.description ?? old.description) || undefined,
      options: withChanges(old.options, options),
      meta: withChanges(old.meta, meta),
    }),
  ];
}

function create(session: PcsSession): Promise<void> {
  const [{ id, path }, apply] = readChanges(session.words, ['id', 'path']);
  if (!path) throw new WrongUsage('path= is missing');
  return session.change((config) => ({
    ...config,
    alerts: [...config.alerts, apply({ id: newId(config, id, 'alert'), path, ...BLANK, recipients: [] })],
  }));
}

function update(session: PcsSession): Promise<void> {
  const [{ path }, apply] = readChanges(session.words.slice(1), ['path']);
  return session.change((config) => {
    const old = findById(config.alerts, session.word(0), 'alert');
    return replaceAlert(config, apply({ ...old, path: path ?? old.path }));
  });
}

function remove(session: PcsSession): Promise<void> {
  return session.change((config) => removeAlerts(config, session.words));
}

function addRecipient(session: PcsSession): Promise<void> {
  const [{ id, value }, apply] = readChanges(session.words.slice(1), ['id', 'value']);
  if (!value) throw new WrongUsage('value= is missing');
  return session.change((config) => {
    const alert = findById(config.alerts, session.word(0), 'alert');
    if (alert.recipients.some((other) => other.value === value))
      session.refuseUnlessForced(`${alert.id} has this recipient already`);
    const added = apply({ id: newId(config, id, `${alert.id}-recipient`), value, ...BLANK });
    return replaceAlert(config, { ...alert, recipients: [...alert.recipients, added] });
  });
}

function editRecipients(
  session: PcsSession,
  ids: readonly string[],
  edit: (old: AlertRecipient) => AlertRecipient[],
): Promise<void> {
  return session.change((config) => withEditedRecipients(config, ids, edit));
}

function updateRecipient(session: PcsSession): Promise<void> {
  const [{ value }, apply] = readChanges(session.words.slice(1), ['value']);
  return editRecipients(session, [session.word(0)], (old) => [apply({ ...old, value: value || old.value })]);
}

const DETAILS = '[description=TEXT] [options NAME=VALUE...] [meta NAME=VALUE...]';

export const ALERT_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'alert config|show|',
    summary: 'list the alerts',
    run: async (session) => session.print(alertLines(await session.config())),
  },
  {
    name: 'alert create',
    usage: `path=PATH [id=ALERT] ${DETAILS}`,
    summary: 'run an agent for the events of the cluster',
    words: [1],
    run: create,
  },
  {
    name: 'alert update',
    usage: `ALERT [path=PATH] ${DETAILS}`,
    summary: 'change an alert',
    words: [1],
    run: update,
  },
  { name: 'alert remove|delete', usage: 'ALERT...', summary: 'remove alerts', words: [1], run: remove },
  {
    name: 'alert recipient add',
    usage: `ALERT value=VALUE [id=RECIPIENT] ${DETAILS}`,
    summary: 'add a recipient',
    words: [2],
    run: addRecipient,
  },
  {
    name: 'alert recipient update',
    usage: `RECIPIENT [value=VALUE] ${DETAILS}`,
    summary: 'change a recipient',
    words: [1],
    run: updateRecipient,
  },
  {
    name: 'alert recipient remove|delete',
    usage: 'RECIPIENT...',
    summary: 'remove recipients',
    words: [1],
    run: (session) => editRecipients(session, session.words, () => []),
  },
];

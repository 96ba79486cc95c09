import { dirname, resolve } from 'node:path';
import type { ControlSettings, RemoteControlSettings } from '../../control/public/control-settings.js';
import type { Section } from './section.js';

const REMOTE_KEYS = ['cert-file', 'key-file', 'ca-file', 'crl-file', 'admin', 'read-only'];

export function readControlSettings(section: Section): ControlSettings {
  const name = section.value('group', "a group's name or number", (text) =>
    /^[^\s:,-][^:,]*$/.test(text) ? text : undefined,
  );
  const role = section.choice('group-role', ['admin', 'read-only']);
  if (role !== undefined) section.require('group');
  const remote = readRemote(section);
  return { ...(name !== undefined && { group: { name, role: role ?? 'admin' } }), ...(remote && { remote }) };
}

function readRemote(section: Section): RemoteControlSettings | undefined {
  const file = (key: string): string | undefined =>
    section.value(key, "a file's path", (text) =>
      text === '' ? undefined : resolve(dirname(section.diagnostics.file), text),
    );
  // A common name may have blanks in it.
  const names = (key: string): string[] =>
    (section.text(key) ?? '').split(',').flatMap((name) => name.trim() || []);
  const listen = section.endpoint('listen');
  const [certFile, keyFile, caFile, crlFile] = ['cert-file', 'key-file', 'ca-file', 'crl-file'].map(file);
  const [admins, readers] = [names('admin'), names('read-only')];

  if (!section.values.has('listen')) {
    const idle = REMOTE_KEYS.find((key) => section.values.has(key));
    if (idle) section.error(idle, `${idle} is for the API over TCP, which needs "listen = ADDRESS:PORT"`);
    return undefined;
  }
  section.require('cert-file', 'key-file', 'ca-file');
  if (listen?.port === 0) section.error('listen', 'listen needs a port from 1 to 65535');
  if (admins.includes('*')) section.error('admin', 'admins must be named; "*" is only for read-only');
  if (admins.length + readers.length === 0) {
    section.error('listen', 'nobody could call: name certificates with "admin = ..." or "read-only = ..."');
  }
  if (!listen || !certFile || !keyFile || !caFile) return undefined;
  return { listen, certFile, keyFile, caFile, crlFile, admins, readers };
}

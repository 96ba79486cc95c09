// Compiles src/ into dist/. With --if-stale, installs and builds only what is missing or out of date.
import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { filesUnder, root } from './files.js';

process.chdir(root);
const STAMP = 'dist/.built';
const run = (command, args) => execFileSync(command, args, { stdio: 'inherit' });
const modifiedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const sources = () => filesUnder('src').filter((path) => !path.includes('/generated/'));

function installIfStale() {
  const installedAt = modifiedAt('node_modules/.package-lock.json');
  if (existsSync('node_modules/typescript') && installedAt >= modifiedAt('package-lock.json')) return;
  // No dependency needs its install script, and ours would build a second time.
  run('npm', ['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund']);
}

/** Types for each .proto go into a `generated` folder beside it. */
function generateProtoTypes() {
  for (const proto of sources().filter((path) => path.endsWith('.proto'))) {
    const folder = join(dirname(proto), 'generated');
    const stamp = join(folder, `.${basename(proto)}.built`);
    if (modifiedAt(stamp) > modifiedAt(proto)) continue;
    run('node_modules/.bin/proto-loader-gen-types', [
      ...['--longs=Number', '--enums=String', '--defaults', '--oneofs', '--grpcLib=@grpc/grpc-js'],
      ...['--importFileExtension=.js', `--includeDirs=${dirname(proto)}`, `--outDir=${folder}`],
      ...['--', basename(proto)],
    ]);
    writeFileSync(stamp, '');
  }
}

/** The commands validate replies by this form of each .proto, as they load no parser for it. */
function writeProtoDescriptors() {
  const { parse } = createRequire(import.meta.url)('protobufjs');
  for (const proto of sources().filter((path) => path.endsWith('.proto'))) {
    const { root: descriptor } = parse(readFileSync(proto, 'utf8'));
    writeFileSync(`${proto.replace(/^src/, 'dist')}.json`, JSON.stringify(descriptor));
  }
}

function build() {
  generateProtoTypes();
  rmSync('dist', { recursive: true, force: true });
  // `npm run typecheck` checks the types, which would be most of a build, and so of an install.
  run(process.env.TSC ?? 'node_modules/.bin/tsc', ['--noCheck']);
  for (const asset of sources().filter((path) => !path.endsWith('.ts'))) {
    cpSync(asset, asset.replace(/^src/, 'dist'));
  }
  writeProtoDescriptors();
  const { bin } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const program of Object.values(bin)) chmodSync(program, 0o755);
  writeFileSync(STAMP, '');
}

if (process.argv.includes('--if-stale')) {
  installIfStale();
  const builtAt = modifiedAt(STAMP);
  if ([...sources(), 'tsconfig.json'].some((path) => modifiedAt(path) > builtAt)) build();
} else {
  build();
}

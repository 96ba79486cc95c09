// The slower guest: Debian's stock kernel under QEMU's software emulation, with the host's files over 9P.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { installPackages } from '../packages.js';

const IMAGE = join(tmpdir(), `ballast-lab-image-${process.getuid()}`);
const BOOT_MODULES = ['virtio_pci', '9pnet_virtio', '9p'];

const shell = (script, cwd, ...args) =>
  execFileSync('sh', ['-ec', script, 'sh', ...args], { cwd, encoding: 'utf8', stdio: 'pipe' });

/** Unpacks the kernel without installing it, and packs an initramfs that does nothing but mount the host. */
function buildImage() {
  const work = fs.mkdtempSync(`${IMAGE}-`);
  const release = /Depends: linux-image-(\S+)/.exec(shell('apt-cache depends linux-image-amd64'))[1];
  shell(
    `apt-get -qq -o APT::Sandbox::User=root download "linux-image-$1"
     dpkg --extract linux-image-*.deb . && rm linux-image-*.deb
     [ -d lib ] || ln -s usr/lib lib
     mv "boot/vmlinuz-$1" vmlinuz && depmod --basedir . "$1"
     mkdir -p initramfs/host && cp "$(command -v busybox)" initramfs/`,
    work,
    release,
  );
  const needed = shell(
    'modprobe --dirname . --show-depends --all "$@"',
    work,
    '-S',
    release,
    ...BOOT_MODULES,
  );
  const modules = [...new Set(needed.match(/(?<=^insmod )\S+/gm))];
  shell('cp "$@" initramfs/', work, ...modules);
  const init = [
    '#!/busybox sh',
    ...modules.map((path) => `/busybox insmod /${basename(path)}`),
    '/busybox mount -t 9p -o ro,trans=virtio,msize=262144,cache=loose host /host',
    'exec /busybox switch_root /host "$LAB_INIT"',
  ];
  fs.writeFileSync(join(work, 'initramfs/init'), `${init.join('\n')}\n`, { mode: 0o755 });
  shell('find . | busybox cpio -o -H newc >../initramfs.cpio', join(work, 'initramfs'));
  try {
    fs.renameSync(work, IMAGE);
  } catch {
    // Another run was faster.
    fs.rmSync(work, { recursive: true });
  }
}

export function qemuCommand(job, init) {
  installPackages(['qemu-system-x86']);
  if (!fs.existsSync(IMAGE)) buildImage();
  if (fs.statSync(IMAGE).uid !== process.getuid()) throw new Error(`${IMAGE} belongs to another user`);
  const folder = (tag, path) => `local,path=${path},mount_tag=${tag},security_model=none,multidevs=remap`;
  const kernelArguments = [
    ...['console=ttyS0', 'quiet', 'panic=-1', 'mitigations=off', 'cryptomgr.notests'],
    ...[`LAB_INIT=${init}`, `LAB_JOB=${job}`, `LAB_MODULES=${IMAGE}/lib/modules`],
  ];
  return [
    ...['qemu-system-x86_64', '-nodefaults', '-no-reboot', '-display', 'none', '-serial', 'stdio'],
    ...['-accel', 'tcg,thread=multi', '-cpu', 'max', '-smp', '2', '-m', '2G'],
    ...[
      '-kernel',
      `${IMAGE}/vmlinuz`,
      '-initrd',
      `${IMAGE}/initramfs.cpio`,
      '-append',
      kernelArguments.join(' '),
    ],
    ...['-virtfs', `${folder('host', '/')},readonly=on`, '-virtfs', folder('job', job)],
  ];
}

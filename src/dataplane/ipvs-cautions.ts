/** What is wrong with IPVS's sysctls on this kernel. We only warn, as other programs may rely on them. */
export function sysctlCautions(read: (name: string) => string | undefined, kernelRelease: string): string[] {
  const [major = 0, minor = 0] = kernelRelease.split('.').map((part) => parseInt(part, 10));
  const cautions: string[] = [];
  if (read('conn_reuse_mode') === '0') {
    cautions.push(
      'net.ipv4.vs.conn_reuse_mode is 0, so a client that reuses a source port can reach a server that was ' +
        'taken out; set it to 1',
    );
  } else if (read('conntrack') === '1' && (major < 5 || (major === 5 && minor < 9))) {
    cautions.push(
      'net.ipv4.vs.conntrack is 1, so before Linux 5.9 a client that reuses a source port stalls for a second; ' +
        'turn it off unless the firewall needs it',
    );
  }
  return cautions;
}

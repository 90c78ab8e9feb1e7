// Whole-process time to hash 1 GiB, beside a C tool. Needs Debian's rhash, botan and b3sum. Arguments pick schemes.
import { alternate, makeFile, MiB, printTable, rootget, scratchFolder, timed, usageText } from './measure.js'

const PEERS: [scheme: string, peer: string, atMost?: number][] = [
  ['tiger', 'rhash --tth', 0.7],
  ['fuchsia', 'rhash --sha256', 0.9],
  ['swarm', 'rhash --sha3-256', 0.8],
  ['dmedia', 'botan hash --algo=Skein-512', 1],
  ['blake3', 'b3sum'],
]

export async function run(schemes: string[]): Promise<void> {
  const path = makeFile(scratchFolder(), 'f', 1024 * MiB)
  const rows = []
  for (const [scheme, peer, atMost] of PEERS.filter(
    ([name]) => schemes.length === 0 || schemes.includes(name),
  )) {
    const [command, ...args] = peer.split(' ')
    const { ours, theirs, ratio } = await alternate(
      7,
      () => rootget('hash', '--scheme', scheme, path),
      () => timed(command!, [...args, path]),
    )
    rows.push({
      Scheme: scheme,
      rootget: usageText(ours),
      Beside: `\`${peer}\`: ${theirs.seconds.toFixed(2)} s`,
      Ratio: ratio.toFixed(2),
      'At most': atMost ?? '',
    })
  }
  printTable(rows)
}

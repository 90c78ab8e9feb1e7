// Whole-process time to hash 1 GiB, beside a C tool. Needs Debian's rhash, botan and b3sum. Arguments pick schemes.
import {
  alternate,
  makeFile,
  MiB,
  printTable,
  rootget,
  scratchFolder,
  setting,
  timed,
  usageText,
} from './measure.js'

const PEERS: [scheme: string, peer: string][] = [
  ['tiger', 'rhash --tth'],
  ['fuchsia', 'rhash --sha256'],
  ['swarm', 'rhash --sha3-256'],
  ['dmedia', 'botan hash --algo=Skein-512'],
  ['blake3', 'b3sum'],
]

export async function run(schemes: string[]): Promise<void> {
  const path = makeFile(scratchFolder(), 'f', 1024 * MiB)
  const rows = []
  for (const [scheme, peer] of PEERS.filter(([name]) => schemes.length === 0 || schemes.includes(name))) {
    const [command, ...args] = peer.split(' ')
    const { ours, theirs, ratio } = await alternate(
      setting('ROUNDS', 7),
      () => rootget('hash', '--scheme', scheme, path),
      () => timed(command!, [...args, path]),
    )
    rows.push({
      Scheme: scheme,
      rootget: usageText(ours),
      Beside: `\`${peer}\`: ${theirs.seconds.toFixed(2)} s`,
      Ratio: ratio.toFixed(2),
    })
  }
  printTable(rows)
}

// Two network namespaces with no way out, joined by a link that delays and loses packets. It lasts as long as the row.
// Needs root, and Debian's iproute2, nftables, vde-switch and vde-wirefilter: not every kernel has netem.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { until } from '../test/support/process.js'
import { scratchFolder, timed } from './measure.js'
import { afterRow, background } from './rows.js'

const PROBE = [process.execPath, '--import', 'tsx', fileURLToPath(new URL('link-probe.ts', import.meta.url))]

export interface Faults {
  readonly roundTripMs: number
  /** In each direction. */
  readonly lossPercent: number
}

export interface Host {
  readonly name: string
  readonly address: string
  /** The arguments of `ip` that run a command there. */
  readonly enter: string[]
}

export interface LossyLink {
  readonly near: Host
  readonly far: Host
  /** What datagrams meet on it. */
  probe(): Promise<Faults>
}

const shell = ({ enter }: Host, line: string): string =>
  execFileSync('ip', [...enter, 'sh', '-ec', line], { encoding: 'utf8' })

function makeHost(side: string, address: string): Host {
  const name = `rootget-bench-${process.pid}-${side}`
  execFileSync('ip', ['netns', 'add', name])
  afterRow(() => execFileSync('ip', ['netns', 'delete', name]))
  return { name, address, enter: ['netns', 'exec', name] }
}

/** Both programs end when their input does, so it is a pipe that stays open. */
function runOn({ enter }: Host, command: string[]): void {
  const child = spawn('ip', [...enter, ...command], { stdio: ['pipe', 'ignore', 'ignore'] })
  afterRow(() => child.kill('SIGKILL') && once(child, 'exit'))
}

export async function startLossyLink({
  roundTripMs,
  lossPercent,
  congestion,
}: Faults & { congestion: string }): Promise<LossyLink> {
  const [near, far] = [makeHost('near', '10.77.0.1'), makeHost('far', '10.77.0.2')]
  const hub = join(scratchFolder(), 'hub')
  const hasTap = (tap: string): boolean => shell(near, 'ip -brief link').includes(tap)
  runOn(near, ['vde_switch', '--hub', '--tap', 'near0', '--sock', hub])
  await until(() => existsSync(join(hub, 'ctl')) && hasTap('near0'), 'vde_switch')
  runOn(near, ['wirefilter', '-v', `${hub}:tap://far0`, '-d', String(roundTripMs / 2)])
  await until(() => hasTap('far0'), 'wirefilter')
  shell(near, `ip link set far0 netns ${far.name}`)
  for (const [host, tap] of [
    [near, 'near0'],
    [far, 'far0'],
  ] as const) {
    // A packet is dropped as it arrives, since a sender would be told of a drop on its own side.
    shell(
      host,
      `ip link set lo up
      ip address add ${host.address}/24 dev ${tap} noprefixroute
      ip link set ${tap} up
      ip route add 10.77.0.0/24 dev ${tap} congctl ${congestion}
      nft 'table ip loss { chain in { type filter hook prerouting priority 0;
        iifname ${tap} numgen random mod 10000 < ${lossPercent * 100} drop; }; }'`,
    )
  }
  async function probe(): Promise<Faults> {
    const echo = background('ip', [...far.enter, ...PROBE, far.address])
    const { stdout } = await timed('ip', [...near.enter, ...PROBE, far.address, await echo.line(/^\d+$/)])
    await echo.stop()
    return JSON.parse(stdout) as Faults
  }
  return { near, far, probe }
}

// Hosts in network namespaces that this test makes, with no way out of them. Needs root, iproute2 and nftables.
import { execFileSync } from 'node:child_process'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { start, tempFolder } from '../support/fixtures.js'
import { CLI, until } from '../support/process.js'
import { expectFile, MiB, published } from '../support/world.js'

let serial = 0

function host() {
  const name = `rootget-${process.pid}-${serial++}`
  execFileSync('ip', ['netns', 'add', name])
  onTestFinished(() => void execFileSync('ip', ['netns', 'delete', name]))
  const run = (line: string) => void execFileSync('ip', ['netns', 'exec', name, 'sh', '-c', line])
  run('ip link set lo up')
  return {
    name,
    run,
    rootget: (...args: string[]) => start('ip', ['netns', 'exec', name, process.execPath, CLI, ...args]),
  }
}

/** A switch, and the function that plugs a host into it. */
function network() {
  const bridge = host()
  bridge.run('ip link add br0 type bridge mcast_snooping 0 && ip link set br0 up')
  return (member, address: string, { device = 'eth0', via = '' } = {}) => {
    const port = `p${serial++}`
    bridge.run(
      `ip link add ${port} type veth peer name ${device} netns ${member.name} && ip link set ${port} master br0 up`,
    )
    member.run(`ip addr add ${address}/24 dev ${device} && ip link set ${device} up`)
    if (device === 'eth0') member.run(`ip route add default ${via && `via ${via}`} dev eth0`)
    return member
  }
}

async function download(machine, file, ...args) {
  const dir = tempFolder()
  const { code, stdout, stderr } = await machine.rootget('get', ...args, '-d', dir, '--json').exited
  expect(code, stderr).toBe(0)
  expectFile(join(dir, file.name), file.data)
  return JSON.parse(stdout).sources
}

test('--lan finds a seeder with no address given', async () => {
  const [file, lan] = [await published(4 * MiB), network()]
  const [seeder, getter] = [lan(host(), '10.77.0.1'), lan(host(), '10.77.0.2')]
  seeder.rootget('seed', file.path, '--lan')
  expect(await download(getter, file, file.urn, '--lan')).toMatchObject([
    { transport: 'direct', source: expect.stringContaining('10.77.0.1') },
  ])
})

test('a seeder behind NAT is reached through a hub, and goes direct to a downloader that can be dialled', async () => {
  const [file, outside] = [await published(24 * MiB), network()]
  const behindNat = (publicAddress, subnet) => {
    const [router, inside] = [outside(host(), publicAddress), network()]
    inside(router, `${subnet}.1`, { device: 'eth1' })
    router.run(`echo 1 > /proc/sys/net/ipv4/ip_forward && nft 'table ip t {
      chain out { type nat hook postrouting priority 100; oifname eth0 masquerade; }
      chain in { type filter hook forward priority 0; iifname eth0 ct state new drop; }; }'`)
    return inside(host(), `${subnet}.2`, { via: `${subnet}.1` })
  }
  // DCUtR passes over private addresses, so these look public. They exist only in here.
  const hub = await outside(host(), '11.0.0.1')
    .rootget('hub', '--state', tempFolder())
    .line(/^\/ip4\/11/)
  await behindNat('11.0.0.2', '192.168.1')
    .rootget('seed', file.path, '--bootstrap', hub, '--upload-limit', '8M')
    .line(/p2p-circuit/)
  const get = (machine) => download(machine, file, file.urn, '--bootstrap', hub)
  expect(await get(behindNat('11.0.0.3', '192.168.2'))).toMatchObject([
    { transport: 'relayed', bytes: file.size },
  ])
  expect(await get(outside(host(), '11.0.0.4'))).toMatchObject([{ transport: 'direct', bytes: file.size }])
}, 120_000)

test('a download survives a partition', async () => {
  const [file, lan, dir] = [await published(16 * MiB), network(), tempFolder()]
  const [seeder, getter] = [lan(host(), '10.77.0.1'), lan(host(), '10.77.0.2')]
  const link = await seeder.rootget('seed', file.path, '--upload-limit', '4M').line(/^magnet/)
  const get = getter.rootget('get', link, '-d', dir, '--json')
  await until(() => statSync(join(dir, 'f.bin.part'), { throwIfNoEntry: false })?.size > 2 * MiB)
  seeder.run(
    `nft 'table ip cut { chain in { type filter hook input priority 0; policy drop; }; chain out { type filter hook output priority 0; policy drop; }; }'`,
  )
  await sleep(23_000)
  expect(get.child.exitCode).toBeNull()
  seeder.run('nft delete table ip cut')
  const { code, stdout } = await get.exited
  expect([code, JSON.parse(stdout).sources[0].badBytes]).toEqual([0, 0])
  expectFile(join(dir, 'f.bin'), file.data)
}, 120_000)

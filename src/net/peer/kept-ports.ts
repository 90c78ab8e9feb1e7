// The free ports that a node was given in earlier runs. It takes them again, since its links name them.
import { once } from 'node:events'
import { createServer } from 'node:net'
import * as v from 'valibot'
import { swallow } from '../../util/debug-log.js'
import { readStart, replaceFile } from '../../util/disk.js'
import { fileError, FormatError, messageOf } from '../../util/errors.js'
import { KiB } from '../../util/units.js'
import type { Address } from './discovery/addresses.js'

const VERSION = 1
const MAX_RECORD_BYTES = 16 * KiB
const MAX_HOSTS = 16
/** For one host: the first port, and the latest that stood in for it. */
const MAX_PORTS = 4

const Port = v.pipe(v.number(), v.integer(), v.minValue(1), v.maxValue(65_535))
const Stored = v.object({
  version: v.literal(VERSION),
  ports: v.record(v.string(), v.pipe(v.array(Port), v.maxLength(MAX_PORTS))),
})

/** By the host that was listened on, oldest first. */
type Ports = Map<string, number[]>

/** A damaged record reads as empty. One of a later version is refused. */
export async function readPorts(path: string): Promise<Ports> {
  const text = (await readStart(path, MAX_RECORD_BYTES))?.toString() ?? '{}'
  let record: unknown
  try {
    record = JSON.parse(text)
  } catch (error) {
    swallow(error)
  }
  if (v.is(v.object({ version: v.pipe(v.number(), v.gtValue(VERSION)) }), record))
    throw new FormatError(`${path} was written by a newer rootget`)
  return new Map(v.is(Stored, record) ? Object.entries(record.ports) : [])
}

async function isFree(host: string, port: number): Promise<boolean> {
  const server = createServer((socket) => socket.destroy())
  try {
    await once(server.listen({ host, port, ipv6Only: host.includes(':') }), 'listening')
  } catch (error) {
    swallow(error)
    return false
  }
  await once(server.close(), 'close')
  return true
}

export interface PortPlan {
  /** Multiaddrs. */
  readonly listen: string[]
  /** Ports that are open only for the links of earlier runs, and go into no new ones. */
  readonly spare: number[]
  /** Records the ports that the node got. Trouble is a note. */
  keep(bound: readonly number[]): Promise<void>
}

/** Puts the remembered ports in the place of each port 0. */
export async function planPorts(
  wanted: readonly Address[],
  path: string | undefined,
  onNote: (text: string) => void,
): Promise<PortPlan> {
  const cannotKeep = (error: unknown): undefined =>
    void onNote(`the port is not kept, so links may end with this run: ${messageOf(error)}`)
  const isOpen = wanted.some(({ port }) => port === 0)
  const kept = path !== undefined && isOpen ? await readPorts(path).catch(cannotKeep) : undefined
  const used = new Set(wanted.map(({ port }) => port))
  const places: { protocol: string; host: string; port: number }[] = []
  const spare: number[] = []
  for (const address of wanted) {
    const earlier = address.port === 0 ? (kept?.get(address.host) ?? []) : []
    const free: number[] = []
    for (const port of earlier.filter((each) => !used.has(each))) {
      used.add(port)
      if (await isFree(address.host, port)) free.push(port)
      else onNote(`port ${port} is taken, so the earlier links that name it do not work in this run`)
    }
    const [first = address.port, ...others] = free
    places.push(...[first, ...others].map((port) => ({ ...address, port })))
    spare.push(...others)
  }
  return {
    listen: places.map(({ protocol, host, port }) => `/${protocol}/${host}/tcp/${port}`),
    spare,
    async keep(bound) {
      if (!kept || path === undefined || places.every(({ port }) => port !== 0)) return
      for (const [index, { host, port }] of places.entries()) {
        const given = bound[index]
        if (port !== 0 || !given) continue
        const [first = given, ...later] = new Set([...(kept.get(host) ?? []), given])
        kept.set(host, [first, ...later.slice(1 - MAX_PORTS)])
      }
      const record = { version: VERSION, ports: Object.fromEntries([...kept].slice(-MAX_HOSTS)) }
      await replaceFile(path, `${JSON.stringify(record)}\n`, 0o600).catch((error: unknown) =>
        cannotKeep(fileError(error, `write ${path}`)),
      )
    },
  }
}

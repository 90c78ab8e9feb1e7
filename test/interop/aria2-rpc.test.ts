// The calls that AriaNg makes, put to a real aria2c and to the daemon. The answers must have one shape.
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { publish } from '../../src/index.js'
import { callerOf } from '../support/daemon.js'
import { start, startDaemon, tempFolder } from '../support/fixtures.js'
import { freePort } from '../support/nginx.js'
import { until } from '../support/process.js'
import { MiB, published } from '../support/world.js'

const LIST_KEYS =
  'gid totalLength completedLength uploadSpeed downloadSpeed connections numSeeders seeder status errorCode verifiedLength verifyIntegrityPending files bittorrent infoHash'.split(
    ' ',
  )

function shapeOf(value) {
  if (Array.isArray(value))
    return [...new Set(value.map((each) => JSON.stringify(shapeOf(each))))].map((text) => JSON.parse(text))
  if (value === null || typeof value !== 'object')
    return /^(OK|active|waiting|paused|error|complete|removed)$/.test(value) ? value : typeof value
  return Object.fromEntries(
    Object.entries(value)
      .sort()
      .map(([key, each]) => [key, key === 'uris' ? 'list' : shapeOf(each)]),
  )
}

async function replay({ call, post }, { slow, fast, metalink }) {
  const shapes = {}
  const record = async (label, method, ...params) => {
    const result = await call(`aria2.${method}`, ...params)
    shapes[label || method] = /^get(Global)?Option/.test(method)
      ? [...new Set(Object.values(result).map((each) => typeof each))]
      : shapeOf(result)
    return result
  }
  const reaches = (gid, status) => until(async () => (await call('aria2.tellStatus', gid)).status === status)
  await record('', 'getVersion')
  await record('', 'getGlobalOption')
  await record('', 'changeGlobalOption', { 'max-concurrent-downloads': '3' })
  const gid = await record('', 'addUri', [slow], { out: 'slow' })
  await until(async () => (await call('aria2.tellStatus', gid)).completedLength > 0)
  await record('', 'tellActive', LIST_KEYS)
  await record('active', 'tellStatus', gid)
  for (const method of ['getPeers', 'getOption', 'getFiles', 'getServers']) await record('', method, gid)
  await record('', 'changeOption', gid, { 'max-download-limit': '1M' })
  await record('', 'getGlobalStat')
  await record('', 'forcePause', gid)
  await reaches(gid, 'paused')
  await record('', 'tellWaiting', 0, 1000, LIST_KEYS)
  await record('', 'changePosition', gid, 0, 'POS_SET')
  await record('', 'unpause', gid)
  await reaches(gid, 'active')
  await record('', 'forceRemove', gid)
  await reaches(gid, 'removed')
  await record('', 'removeDownloadResult', gid)
  const [done] = await record('', 'addMetalink', metalink)
  await reaches(done, 'complete')
  await record('complete', 'tellStatus', done)
  await record('', 'tellStopped', -1, 1000, LIST_KEYS)
  const failed = await call('aria2.addUri', [`${fast}.missing`])
  await reaches(failed, 'error')
  shapes.errorCode = (await call('aria2.tellStatus', failed)).errorCode
  await record('', 'purgeDownloadResult')
  await record('', 'saveSession')
  const version = { methodName: 'aria2.getSessionInfo', params: ['token:hush'] }
  const raw = {
    multicall: { id: 'a', method: 'system.multicall', params: [[version]] },
    batch: [{ id: 'a', method: 'aria2.getSessionInfo', params: ['token:hush'] }],
    unauthorized: { id: 'a', method: 'aria2.getVersion', params: ['token:no'] },
    unparsed: '{',
    nameless: { method: 'aria2.getVersion' },
    named: { id: 'a', method: 'aria2.getVersion', params: {} },
  }
  for (const [label, body] of Object.entries(raw)) {
    const reply = await post(body)
    shapes[label] = [reply.status, reply.type, reply.body.error?.code, shapeOf(reply.body)]
  }
  await record('', 'shutdown')
  return shapes
}

test("AriaNg's calls get the shapes that aria2c gives", async () => {
  const file = await published(8 * MiB)
  const [slow, fast] = [await file.mirror({ rate: MiB }), await file.mirror()]
  const { metalinkPath } = await publish(file.path, { metalink: true, mirrors: [fast.url] })
  const inputs = { slow: slow.file, fast: fast.file, metalink: readFileSync(metalinkPath, 'base64') }
  const [port, dir] = [await freePort(), tempFolder()]
  start('aria2c', [
    '--no-conf',
    '--enable-rpc',
    `--rpc-listen-port=${port}`,
    '--rpc-secret=hush',
    '--disable-ipv6',
    '--enable-dht=false',
    `--save-session=${dir}/session`,
    '-d',
    dir,
  ])
  const aria2 = callerOf(`http://127.0.0.1:${port}/jsonrpc`)
  await until(() => aria2.call('aria2.getVersion').catch(() => false))
  expect(await replay(await startDaemon(), inputs)).toEqual(await replay(aria2, inputs))
})

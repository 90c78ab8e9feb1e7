// The queue's order and its file, with many downloads and across crashes.
import { appendFileSync, existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { rootget, startDaemon } from '../support/fixtures.js'

const URL = 'http://127.0.0.1:1/f'
const PAUSED = { pause: 'true' }

const callOf = (methodName, ...params) => ({ methodName, params: ['token:hush', ...params] })
const multicall = async (daemon, calls) =>
  (await daemon.post({ id: 1, method: 'system.multicall', params: [calls] })).body.result
const waiting = async (daemon) =>
  (await daemon.call('aria2.tellWaiting', 0, 10_000, ['gid'])).map(({ gid }) => gid)
const logOf = (daemon) => join(daemon.state, 'daemon/queue.log')

test('3,000 acknowledged downloads are there, in order, after kill -9', async () => {
  const daemon = await startDaemon()
  const gids = []
  for (let lap = 0; lap < 3; lap++) {
    // Those with a folder take longer to check, and must not be overtaken.
    const calls = Array.from({ length: 1000 }, (_, n) =>
      callOf('aria2.addUri', [URL], n % 7 ? PAUSED : { ...PAUSED, dir: 'a/b/c', out: 'x' }),
    )
    gids.push(...(await multicall(daemon, calls)).flat())
  }
  await daemon.stop('SIGKILL')
  expect(await waiting(await startDaemon(daemon))).toEqual(gids)
  expect([gids.length, statSync(logOf(daemon)).mode & 0o777]).toEqual([3000, 0o600])
})

test('each call of a multicall sees those before it, and fails alone', async () => {
  const gid = 'ab'.repeat(8)
  const results = await multicall(await startDaemon(), [
    callOf('aria2.addUri', [URL], { ...PAUSED, gid }),
    callOf('aria2.addUri', [URL], { dir: '..' }),
    callOf('aria2.addUri', [URL], { ...PAUSED, gid }),
    callOf('aria2.tellWaiting', 0, 9, ['gid']),
  ])
  expect(results).toMatchObject([
    [gid],
    { message: expect.stringContaining('outside the download folder') },
    { message: expect.stringContaining('not unique') },
    [[{ gid }]],
  ])
})

test('insertions that use up a gap, moves and removals keep their order across a crash', async () => {
  const daemon = await startDaemon()
  const expected = []
  for (let n = 0; n < 150; n++) {
    const position = n < 75 ? 1 : expected.length - 1
    expected.splice(position, 0, await daemon.call('aria2.addUri', [URL], PAUSED, position))
  }
  expect(await daemon.call('aria2.changePosition', expected[40], -10, 'POS_CUR')).toBe(30)
  expected.splice(30, 0, ...expected.splice(40, 1))
  await daemon.call('aria2.remove', ...expected.splice(5, 1))
  expect(await waiting(daemon)).toEqual(expected)
  await daemon.stop('SIGKILL')
  expect(await waiting(await startDaemon(daemon))).toEqual(expected)
})

test('a line that is cut short or damaged costs only itself, and a later format is left alone', async () => {
  const first = await startDaemon()
  const add = (daemon, out) => daemon.call('aria2.addUri', [URL], { ...PAUSED, out })
  const [one, two] = [await add(first, 'one'), await add(first, 'two')]
  await first.stop('SIGKILL')
  const path = logOf(first)
  appendFileSync(path, '0badf00d {"gid":')
  const second = await startDaemon(first)
  const three = await add(second, 'three')
  expect([await waiting(second), existsSync(`${path}.damaged`)]).toEqual([[one, two, three], false])
  await second.stop('SIGKILL')

  writeFileSync(path, readFileSync(path, 'utf8').replace('"two"', '"twx"'))
  const third = await startDaemon(first)
  expect([await waiting(third), existsSync(`${path}.damaged`)]).toEqual([[one, three], true])
  await third.stop()

  writeFileSync(path, 'rootget-queue 2\n')
  const flags = ['--state', first.state, '-d', first.dir, '--listen', '/ip4/127.0.0.1/tcp/0', '--rpc-port=0']
  expect((await rootget(['daemon', 'start', '--foreground', ...flags])).stderr).toContain('newer rootget')
  expect(readFileSync(path, 'utf8')).toBe('rootget-queue 2\n')
})

test('the file does not grow without end, and a clean stop leaves nothing of a removed download', async () => {
  const daemon = await startDaemon()
  const gid = await daemon.call('aria2.addUri', [URL], PAUSED)
  for (let n = 0; n < 60; n++)
    await daemon.call('aria2.changeOption', gid, { 'http-passwd': `${n}`.padEnd(60_000, 'opensesame') })
  expect(statSync(logOf(daemon)).size).toBeLessThan(1_300_000)
  await daemon.call('aria2.remove', gid)
  await daemon.stop()
  expect(readFileSync(logOf(daemon), 'utf8')).toBe('rootget-queue 1\n')
})

// XML-RPC, JSONP, and what the daemon says of a page that it refuses.
import { once } from 'node:events'
import { mkdirSync, readFileSync } from 'node:fs'
import { request } from 'node:http'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { daemonSettings } from '../../src/commands/daemon/config.js'
import { parseCall } from '../../src/daemon/rpc/xml-rpc.js'
import { startDaemon } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { MiB } from '../support/world.js'

const callXml = (method: string, ...values: string[]) =>
  `<methodCall><methodName>${method}</methodName><params>${values.map((value) => `<param><value>${value}</value></param>`).join('')}</params></methodCall>`

test('XML-RPC values become those of JSON', () => {
  const struct = '<struct><member><name>a</name><value><boolean>1</boolean></value></member></struct>'
  const values = [
    ' a&amp;b ',
    '<string/>',
    '<i4>-1</i4>',
    '<base64>YW\nJj</base64>',
    `<array><data><value>${struct}</value></data></array>`,
  ]
  expect(parseCall(callXml('m', ...values))).toEqual({
    method: 'm',
    params: [' a&b ', '', -1, 'YWJj', [{ a: true }]],
  })
  expect(() => parseCall(callXml('m', '<int>x</int>'))).toThrow('no number')
})

test('XML-RPC and JSONP keep the access rules, and a refused origin is logged once with its flag', async () => {
  const daemon = await startDaemon({ flags: ['--rpc-allow-origin', 'http://good.test'] })
  const post = async (body: string, headers = {}) => {
    const reply = await fetch(`${daemon.url}/rpc`, { method: 'POST', body, headers })
    return [reply.status, await reply.text()]
  }
  const version = callXml('aria2.getVersion', 'token:hush')
  expect(await post(version)).toEqual([200, expect.stringContaining('<string>XML-RPC</string>')])
  expect(await post(callXml('aria2.getVersion'))).toEqual([
    200,
    expect.stringMatching(/<fault>.*Unauthorized/),
  ])
  expect(await post(callXml('&lt;x', 'token:hush'))).toEqual([200, expect.stringContaining('method: &lt;x')])
  expect(await post(`<!DOCTYPE a>${version}`)).toEqual([200, expect.stringContaining('DTD')])
  expect((await post(version.padEnd(2 * MiB + 1)))[0]).toBe(413)

  const path = (name: string) =>
    `${daemon.rpc}?${new URLSearchParams({ id: '1', method: 'aria2.getSessionInfo', params: btoa('["token:hush"]'), jsoncallback: name })}`
  const script = await fetch(path('app.show'))
  expect([script.headers.get('content-type'), await script.text()]).toEqual([
    expect.stringContaining('text/javascript'),
    expect.stringMatching(/^\/\*\*\/app\.show\(\{.*sessionId.*\}\)$/),
  ])
  const odd = await fetch(path('a(1);b'))
  expect([odd.status, await odd.text()]).toEqual([400, expect.not.stringContaining('a(1)')])
  const loadedBy = async (referer: string) => {
    const headers = { referer, 'sec-fetch-dest': 'script', 'sec-fetch-site': 'cross-site' }
    return (await once(request(path('show'), { headers }).end(), 'response'))[0].resume().statusCode
  }
  expect([await loadedBy('http://good.test/a'), await loadedBy('http://bad.test/a')]).toEqual([200, 403])
  expect((await post(version, { origin: 'http://bad.test' }))[0]).toBe(403)
  await post(version, { origin: 'http://last.test' })
  await until(() => daemon.stderr().includes('last.test'))
  expect(daemon.stderr().match(/--rpc-allow-origin http:\/\/bad\.test/g)).toHaveLength(1)
})

test('add passes --allow-empty and --max-delete on', async () => {
  const daemon = await startDaemon()
  mkdirSync(join(daemon.dir, 'set'))
  expect((await daemon.cli('add', '--catalog', '--allow-empty', join(daemon.dir, 'set'))).code).toBe(0)
  const { catalogLink } = await until(async () =>
    (await daemon.call('rootget.listFolders')).find((each) => each.catalogLink),
  )
  const [followed, refused] = await Promise.all([
    daemon.cli('add', catalogLink, '-d', 'copy', '--delete', '--max-delete=2'),
    daemon.cli('add', 'http://127.0.0.1:1/f', '--max-delete=2'),
  ])
  expect([followed.code, refused.code]).toEqual([0, 28])
  const { folders } = JSON.parse(readFileSync(join(daemon.state, 'daemon/folders.json'), 'utf8'))
  expect(folders.map(({ spec }) => spec)).toMatchObject([{ allowEmpty: true }, { maxDelete: 2 }])
  expect(daemonSettings({ catalogFolders: ['/a'], allowEmpty: true }, '/s').seeded).toEqual([
    { path: '/a', catalog: true, allowEmpty: true },
  ])
})

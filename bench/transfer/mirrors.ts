// One file from several mirrors.
import { readFileSync } from 'node:fs'
import { startMirror } from '../../test/support/mirror.js'
import { startNginx } from '../../test/support/nginx.js'
import { alternate, MiB, rootget, timed, usageText } from '../measure.js'
import { beside, started, type Row } from '../rows.js'
import { out, published, ROUNDS, www } from './sample.js'

const fourMirrors = async (): Promise<string[]> =>
  (await started(startNginx({ root: www, hosts: [1, 2, 3, 4].map((n) => `127.0.0.${n}`) }))).urls

export async function uneven(): Promise<Row> {
  const { path, name, get } = await published(256 * MiB)
  const files = {
    [name]: readFileSync(path),
    [`${name}.fuchsia.tree`]: readFileSync(`${path}.fuchsia.tree`),
  }
  const caps = [30e6, 15e6, 5e6, 0.2e6]
  const kinds = [{ lie: true }, { stall: true }, ...caps.toReversed().map((rate) => ({ rate }))]
  const mirrors = await Promise.all(
    kinds.map((kind) => started(startMirror({ files, delayMs: 30, ...kind }))),
  )
  const { ours } = await alternate(ROUNDS, get(...mirrors.map((mirror) => mirror.urlOf(name))))
  const limit = (256 * MiB) / caps.reduce((a, b) => a + b)
  return {
    Work: 'Uneven mirrors, 256 MiB',
    rootget: usageText(ours),
    Beside: `the limit: ${limit.toFixed(2)} s`,
    Result: `${(ours.seconds / limit).toFixed(2)}x`,
  }
}

export async function fast(): Promise<Row[]> {
  const flags = (await fourMirrors()).flatMap((url) => ['--mirror', url])
  const { path, get, checked } = await published(1024 * MiB, '--metalink', ...flags)
  const aria2 = checked(() => timed('aria2c', ['--no-conf', '-q', '-d', out, `${path}.meta4`]))
  return beside('Fast mirrors, 1 GiB', ROUNDS, get(), ['aria2c', aria2])
}

export async function chain(): Promise<Row[]> {
  const { path, name, get, checked } = await published(1024 * MiB)
  const mirrors = (await fourMirrors()).map((url) => url + name)
  const [, hex] = /sha256:(\w+)/.exec((await rootget('publish', path, '--scheme', 'sha256')).stdout) ?? []
  return beside(
    'Fast mirrors, 1 GiB, by a SHA-256 chain',
    ROUNDS,
    checked(() => rootget('get', ...mirrors, '--checksum', `sha-256=${hex}`, '--require-tree', '-d', out)),
    ['by a Fuchsia tree', get(...mirrors)],
  )
}

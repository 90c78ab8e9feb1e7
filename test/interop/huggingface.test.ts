// The real huggingface_hub, offline, on a cache that rootget filled. HF_PYTHON names a Python that has it.
import { expect, test } from 'vitest'
import { randomData } from '../support/data.js'
import { rootget, start } from '../support/fixtures.js'
import { digestsOf, filesIn, startModelHub } from '../support/model-hub.js'

const PYTHON = process.env.HF_PYTHON ?? 'python3'

const LOAD = `
import json, sys
from huggingface_hub import hf_hub_download, scan_cache_dir, snapshot_download
asked = dict(repo_id="acme/tiny", repo_type=sys.argv[1], revision=sys.argv[2])
cache = scan_cache_dir()
print(json.dumps(dict(
    folder=snapshot_download(**asked),
    config=open(hf_hub_download(filename="config.json", **asked)).read(),
    warnings=[str(warning) for warning in cache.warnings],
    refs=[ref for repo in cache.repos for ref in repo.refs],
)))
`

const FILES = {
  'config.json': Buffer.from('{"layers":2}\n'),
  'docs/deep/read me.md': Buffer.from('# tiny\n'),
  'empty.txt': Buffer.alloc(0),
  'model.safetensors': randomData(3_000_000),
  'onnx/same.bin': randomData(3_000_000),
}

test.each([
  ['model', 'main'],
  ['dataset', 'refs/pr/7'],
])('huggingface_hub loads a %s at %s offline', async (type, revision) => {
  const hub = await startModelHub({}, { type: `${type}s` })
  hub.commit(FILES, revision)
  const filled = await rootget(['get', `hf://${type}s/acme/tiny@${revision}`, '--hf-cache'])
  expect(filled.code, filled.stderr).toBe(0)
  hub.requests.length = 0
  const env = { ...process.env, HF_HUB_OFFLINE: '1', HF_HUB_DISABLE_TELEMETRY: '1' }
  const { code, stdout, stderr } = await start(PYTHON, ['-c', LOAD, type, revision], { env }).exited
  expect(code, stderr).toBe(0)
  const { folder, ...rest } = JSON.parse(stdout)
  expect(filesIn(folder)).toEqual(digestsOf(FILES))
  expect(rest).toEqual({ config: '{"layers":2}\n', warnings: [], refs: [revision] })
  expect(hub.requests).toEqual([])
})

// Downloads that are held, or were interrupted, once their first MiB is on disk.
import { expect } from 'vitest'
import { until } from './process.js'
import { begin, MiB } from './world.js'

/** The mirror serves nothing long past the first MiB until `finish`. `behaviour` is the mirror's. */
export async function halfway(
  file,
  inputs,
  { behaviour = {}, url = (mirror) => mirror.file, ...options } = {},
) {
  let open
  let isOpen = false
  const gate = new Promise((resolve) => (open = resolve))
  const mirror = await file.mirror({
    ...behaviour,
    async handler(x) {
      const { start = 0, end = Infinity } = x.range ?? {}
      const serve = (changes?) =>
        x.serve({ data: mirror.options.files[x.isTree ? file.treeName : file.name], ...changes })
      if (isOpen || x.isTree || end - start <= 4096) return serve()
      if (start < MiB) return serve({ cutAfter: 1.5 * MiB - start })
      await gate
      return serve()
    },
  })
  const stop = new AbortController()
  const { download, dir, notes } = await begin([...inputs, url(mirror)], {
    ...options,
    connectionsPerMirror: 1,
    signal: stop.signal,
  })
  await until(() => download.status().completedBytes >= MiB)
  const release = () => ((isOpen = true), open())
  return { download, dir, notes, mirror, stop, release, finish: () => (release(), download.done) }
}

export async function interrupted(file, inputs, options?) {
  const { download, dir, mirror, stop, release } = await halfway(file, inputs, options)
  stop.abort()
  await expect(download.done).rejects.toMatchObject({ exitCode: 7 })
  release()
  return { dir, mirror }
}

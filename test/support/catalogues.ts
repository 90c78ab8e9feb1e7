// Publishers and followers of the built command.
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect } from 'vitest'
import { start, startRootget, tempFolder } from './fixtures.js'
import { CLI, until } from './process.js'
import { LOOPBACK } from './world.js'

export function folderOf(files: Record<string, string>, folder = tempFolder()) {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), text)
  }
  return folder
}

export const contentsOf = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true })
      .filter(
        (name) =>
          !name.startsWith('.rootget-') && statSync(join(folder, name), { throwIfNoEntry: false })?.isFile(),
      )
      .map((name) => [name, readFileSync(join(folder, name), 'utf8')]),
  )

/** Root reads everything, unless it gives up these two rights. */
const BOUND_BY_MODES =
  process.getuid?.() === 0 ? ['setpriv', '--bounding-set=-dac_override,-dac_read_search'] : []

export function startPublisher(folder, state, flags = []) {
  const seed = ['seed', folder, '--catalog', '--state', state, '--listen', LOOPBACK, ...flags]
  const [command, ...args] = [...BOUND_BY_MODES, process.execPath, CLI, ...seed]
  return start(command, args)
}

export async function publisher(folder, state = tempFolder(), flags = []) {
  const child = startPublisher(folder, state, flags)
  return { ...child, state, link: await child.line(/^rootget:/) }
}

export function follower(link, flags = [], { dir = tempFolder(), state = tempFolder() } = {}) {
  return {
    ...startRootget(['follow', link, '-d', dir, '--state', state, '--listen', LOOPBACK, ...flags]),
    dir,
    state,
  }
}

export const says = (child, text) => until(() => child.stderr().includes(text), text)

export const caughtUp = (child, files) => says(child, `up to date: ${files}`)

/** A follower's folder and state, which `sync` brings up to date with `--delete`. */
export function mirrorIn(dir = tempFolder()) {
  const place = { dir, state: tempFolder() }
  const attempt = ({ link }, ...flags) => follower(link, ['--once', '--delete', ...flags], place).exited
  async function sync(source, ...flags) {
    const { code, stderr } = await attempt(source, ...flags)
    expect(code, stderr).toBe(0)
    return contentsOf(dir)
  }
  return { ...place, attempt, sync }
}

/** Publishes `files`, and mirrors them. `restart` makes a change while the publisher is stopped. */
export async function mirrored(files, { folder = join(tempFolder(), 'set'), mirror = mirrorIn() } = {}) {
  let source = await publisher(folderOf(files, folder))
  await mirror.sync(source)
  async function restart(change, flags = []) {
    await source.stop()
    await change()
    source = await publisher(folder, source.state, flags)
    return source
  }
  return { folder, source, mirror, restart }
}

// The built command under the name aria2c, with a home folder of its own.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { callerOf } from './daemon.js'
import { start, tempFolder } from './fixtures.js'
import { CLI } from './process.js'

export function standIn() {
  const [home, cwd] = [tempFolder(), tempFolder()]
  const bin = join(home, 'bin')
  mkdirSync(bin)
  symlinkSync(CLI, join(bin, 'aria2c'))
  const env = {
    ...process.env,
    HOME: home,
    XDG_CONFIG_HOME: '',
    TMPDIR: home,
    PATH: bin + delimiter + process.env.PATH,
  }
  const launch = (args: string[], input?: string) => start('aria2c', args, { cwd, env, input })
  return {
    ...{ home, cwd, env, launch },
    run: (args: string[], input?: string) => launch(args, input).exited,
    /** A hook that adds a line to `hooks` in the home folder: its own name, then its arguments, parted by `|`. */
    hook(name: string) {
      const script = `#!/bin/sh\nprintf '%s|%s|%s|%s\\n' ${name} "$1" "$2" "$3" >> "$HOME/hooks"\n`
      writeFileSync(join(bin, name), script, { mode: 0o755 })
      return `--on-download-${name}=${join(bin, name)}`
    },
    async serve(args: string[]) {
      const running = launch(['--enable-rpc', '--rpc-listen-port=0', ...args])
      const line = await running.line(/listening on TCP port/)
      const port = Number(/port (\d+)/.exec(line)[1])
      const url = `http://127.0.0.1:${port}`
      return { ...running, ...callerOf(`${url}/jsonrpc`), port, url, listening: line }
    },
  }
}

import { execFileSync } from 'node:child_process'

// Tests run the built command, and the source needs the built worker and kernels.
export default function build() {
  execFileSync(process.execPath, ['scripts/build.js'], { stdio: 'inherit' })
}

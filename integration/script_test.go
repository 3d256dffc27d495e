package integration

import (
	"errors"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestOutput holds the commands to what they print. In its scripts, exits CODE
// COMMAND... is exec for a command that must end with that code.
func TestOutput(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("PATH", filepath.Dir(*binary)+":"+env.Getenv("PATH"))
			env.Setenv("SXFS_INDEX", env.WorkDir+"/index")
			env.Setenv("SXFS_SEARCH", env.WorkDir+"/*")
			env.Setenv("TERM", "xterm")
			env.Defer(func() {
				_ = exec.Command(*binary, "unmount", "--force", env.WorkDir+"/mnt").Run() // if a script has left it mounted
			})
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits},
	})
}

func exits(ts *testscript.TestScript, _ bool, args []string) {
	err, code := ts.Exec(args[1], args[2:]...), 0
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("it ends with exit code %d, not %s", code, args[0])
	}
}

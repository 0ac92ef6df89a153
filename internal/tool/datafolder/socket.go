package datafolder

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
)

// maxSocketPath is what every system's socket address has room for.
const maxSocketPath = 100

// atSocket gives use a name for a socket in a folder. On Linux that is short enough, however deep the folder.
func atSocket[T any](dir, name string, use func(path string) (T, error)) (none T, err error) {
	path := filepath.Join(dir, name)
	if len(path) <= maxSocketPath || runtime.GOOS != "linux" {
		return use(path)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return none, err
	}
	defer folder.Close()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), name))
}

// Listen opens [SocketFile], in place of one that a crash has left. Only the owner can connect:
// the socket is made in a private folder, and moved out once it has its mode.
func (f *Folder) Listen() (net.Listener, error) {
	private, err := os.MkdirTemp(f.path, ".s")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(private)
	l, err := atSocket(private, "s", func(path string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	})
	if err != nil {
		return nil, err
	}
	l.SetUnlinkOnClose(false)
	made := filepath.Join(private, "s")
	if err = os.Chmod(made, 0o600); err == nil {
		err = os.Rename(made, f.Path(SocketFile))
	}
	if err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return socket{l, f.Path(SocketFile)}, nil
}

type socket struct {
	net.Listener
	path string
}

func (s socket) Close() error { return errors.Join(os.Remove(s.path), s.Listener.Close()) }

// Dial connects to the server that runs in a folder.
func Dial(ctx context.Context, dir string) (net.Conn, error) {
	return atSocket(dir, SocketFile, func(path string) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", path) })
}

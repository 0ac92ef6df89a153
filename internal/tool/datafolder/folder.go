// Package datafolder keeps what "mcptt serve" holds on disk: the store, a certificate
// authority, and an example configuration. docs/server.md describes the folder.
package datafolder

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/go-mcptt/mcptt/server/store"
)

// The folder's files.
const (
	StoreFile  = "mcptt.db"
	CAFile     = "ca.pem"
	ConfigFile = "mcptt.yaml"
)

// The command's records in the store, beside the server's.
const (
	recordCA     = "serve/ca-certificate" // DER
	recordCAKey  = "serve/ca-key"         // PKCS #8
	recordConfig = "serve/config"         // the path last given with --config
)

// A Folder is an open data folder. Its store's lock keeps other servers out of all of it.
type Folder struct {
	Store   *store.File
	path    string
	records map[string][]byte
}

// Open opens a folder, or creates it.
func Open(path string) (*Folder, error) {
	path, err := filepath.Abs(path)
	if err == nil {
		err = os.MkdirAll(path, 0o700)
	}
	if err != nil {
		return nil, fmt.Errorf("the data folder: %w", err)
	}
	f := &Folder{path: path}
	if f.Store, err = store.Open(f.Path(StoreFile)); err != nil {
		return nil, err
	}
	if f.records, err = f.Store.Load(); err != nil {
		return nil, errors.Join(err, f.Store.Close())
	}
	return f, nil
}

// Path returns the absolute path of one of the folder's files.
func (f *Folder) Path(file string) string { return filepath.Join(f.path, file) }

// LastConfig returns what [Folder.SetLastConfig] noted, or "".
func (f *Folder) LastConfig() string { return string(f.records[recordConfig]) }

// SetLastConfig notes the configuration file that the store's groups and keys belong to.
// The folder's own is noted as "", so that the folder can move.
func (f *Folder) SetLastConfig(path string) error {
	path, err := filepath.Abs(path)
	if path == f.Path(ConfigFile) {
		path = ""
	}
	if err != nil || path == f.LastConfig() {
		return err
	}
	return f.Store.Save(map[string][]byte{recordConfig: []byte(path)})
}

// Write replaces a file, so that a crash leaves the old one or the new one.
func (f *Folder) Write(file string, data []byte, mode os.FileMode) error {
	temporary, err := os.CreateTemp(f.path, file+".new*")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	_, err = temporary.Write(data)
	if err := errors.Join(err, temporary.Chmod(mode), temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	if err := os.Rename(temporary.Name(), f.Path(file)); err != nil {
		return err
	}
	if dir, err := os.Open(f.path); err == nil {
		_ = dir.Sync() // not every system can
		dir.Close()
	}
	return nil
}

package datafolder

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/go-mcptt/mcptt/server/store"
)

// ReplacedSuffix marks a file that [Restore] has put aside.
const ReplacedSuffix = ".before-restore"

// maxBackupFile is far above what a server can put in its store.
const maxBackupFile = 4 << 30

// Backup writes a tar file of the store and, if the folder has its own, the configuration.
func (f *Folder) Backup(w io.Writer) error { return writeBackup(w, f.Store, f.Path(ConfigFile)) }

func writeBackup(w io.Writer, file *store.File, configPath string) error {
	var db bytes.Buffer
	if err := file.Backup(&db); err != nil {
		return err
	}
	archive := tar.NewWriter(w)
	add := func(name string, data []byte) error {
		err := archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(data)), ModTime: time.Now()})
		if err == nil {
			_, err = archive.Write(data)
		}
		return err
	}
	config, err := os.ReadFile(configPath)
	if err == nil {
		err = add(ConfigFile, config)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	// Last, so that a backup that is cut short cannot pass for whole.
	return errors.Join(add(StoreFile, db.Bytes()), archive.Close())
}

// Restore puts a backup into a folder that no server has open, or into a new one. It returns
// the files that it has put aside. A backup that is damaged changes nothing.
func Restore(path string, backup io.Reader) (replaced []string, err error) {
	files, err := readBackup(backup)
	if err != nil {
		return nil, fmt.Errorf("the backup is damaged, or is none: %w", err)
	}
	f, err := makeFolder(path)
	if err != nil {
		return nil, err
	}
	if err := store.Check(f.Path(StoreFile)); errors.Is(err, store.ErrInUse) {
		return nil, fmt.Errorf("stop the server first: %w", err)
	}
	const trial = StoreFile + ".restoring"
	if err := f.Write(trial, files[StoreFile], 0o600); err != nil {
		return nil, err
	}
	defer os.Remove(f.Path(trial))
	if err := store.Check(f.Path(trial)); err != nil {
		return nil, fmt.Errorf("the backup: %w", errors.Unwrap(err))
	}
	for _, name := range []string{ConfigFile, StoreFile} {
		aside, err := f.replace(name, files[name])
		if err != nil {
			return nil, err
		}
		replaced = append(replaced, aside...)
	}
	return replaced, nil
}

// replace writes a file unless content is nil, and returns where it has put any other content aside.
func (f *Folder) replace(name string, content []byte) (replaced []string, err error) {
	old, err := os.ReadFile(f.Path(name))
	if content == nil || err == nil && bytes.Equal(old, content) {
		return nil, nil
	}
	if err == nil {
		aside := f.freeName(name + ReplacedSuffix)
		err = f.Write(aside, old, 0o600)
		replaced = []string{f.Path(aside)}
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return replaced, f.Write(name, content, 0o600)
}

// freeName keeps a second restore from overwriting what the first has put aside, which may be the only copy.
func (f *Folder) freeName(base string) string {
	name := base
	for n := 2; ; n++ {
		if _, err := os.Lstat(f.Path(name)); err != nil {
			return name
		}
		name = fmt.Sprintf("%s.%d", base, n)
	}
}

// readBackup also takes a backup that has been through gzip.
func readBackup(backup io.Reader) (map[string][]byte, error) {
	buffered := bufio.NewReader(backup)
	r := io.Reader(buffered)
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" { // an error comes again below
		var err error
		if r, err = gzip.NewReader(buffered); err != nil {
			return nil, err
		}
	}
	files := map[string][]byte{}
	for archive := tar.NewReader(r); ; {
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF) && files[StoreFile] != nil:
			_, err = io.Copy(io.Discard, io.LimitReader(r, 1<<20)) // gzip's checksum comes last
			return files, err
		case errors.Is(err, io.EOF):
			return nil, errors.New("it has no " + StoreFile)
		case err != nil:
			return nil, err
		case header.Name != StoreFile && header.Name != ConfigFile, header.Size > maxBackupFile:
			return nil, fmt.Errorf("it holds %.80q, of %d octets", header.Name, header.Size)
		}
		files[header.Name], err = io.ReadAll(archive)
		if err != nil {
			return nil, err
		}
	}
}

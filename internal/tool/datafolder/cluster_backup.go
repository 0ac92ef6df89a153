package datafolder

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/clusterstore"
	"github.com/go-mcptt/mcptt/server/cluster"
	"github.com/go-mcptt/mcptt/server/store"
)

// A Cluster is the store that nodes share, and its key.
type Cluster struct {
	Store *clusterstore.Store
	Key   []byte
}

// inScratch opens a store file that lasts for one function. content may be nil.
func inScratch(content, key []byte, use func(*store.File) error) error {
	dir, err := os.MkdirTemp("", "mcptt-store-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, StoreFile)
	if content != nil {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			return err
		}
	}
	file, err := store.OpenEncrypted(path, key)
	if err != nil {
		return fmt.Errorf("its store: %w", cmp.Or(errors.Unwrap(err), err)) // less the path
	}
	return errors.Join(use(file), file.Close())
}

// Backup is [Folder.Backup] of the records as they are at one revision, encrypted under the cluster key.
// config is the path of a configuration to add, if it exists.
func (c Cluster) Backup(ctx context.Context, w io.Writer, config string) error {
	entries, _, err := c.Store.List(ctx, clusterstore.RecordPrefix)
	if err != nil {
		return err
	}
	records := map[string][]byte{}
	for _, e := range entries {
		records[strings.TrimPrefix(e.Key, clusterstore.RecordPrefix)] = e.Value
	}
	return inScratch(nil, c.Key, func(file *store.File) error {
		if err := file.Save(records); err != nil {
			return err
		}
		return writeBackup(w, file, config)
	})
}

// Restore puts the records of a backup, or of a store file, into a cluster in which no node runs. key is that of
// an encrypted one, unless that is the cluster's. Any records that were there go into a backup beside the file,
// and any configuration into the folder at data. It returns the files that it has written, and put aside.
func (c Cluster) Restore(ctx context.Context, file string, key []byte, data string) (written, replaced []string, err error) {
	records, config, err := readRecords(file, key, c.Key)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", file, err)
	}
	old, _, err := c.Store.List(ctx, "")
	if err != nil {
		return nil, nil, err
	}
	changes, hadRecords := clusterstore.Records(records), false
	for _, e := range old {
		kind, name, _ := strings.Cut(e.Key, "/")
		switch kind + "/" {
		case "nodes/":
			return nil, nil, fmt.Errorf("stop every node first: %s runs, or did a few seconds ago", name)
		case clusterstore.RecordPrefix, "handovers/", "pins/":
			hadRecords = true
			if records[name] == nil || kind+"/" != clusterstore.RecordPrefix {
				changes = append(changes, cluster.Entry{Key: e.Key})
			}
		}
	}
	if hadRecords {
		beside := &Folder{path: filepath.Dir(file)}
		aside, copied := beside.Path(beside.freeName(filepath.Base(file)+ReplacedSuffix)), new(bytes.Buffer)
		if err := c.Backup(ctx, copied, ""); err != nil {
			return nil, nil, err
		}
		if err := WriteFile(aside, copied.Bytes(), 0o600); err != nil {
			return nil, nil, fmt.Errorf("putting the cluster's records aside: %w", err)
		}
		replaced = []string{aside}
	}
	for batch := range clusterstore.Batches(changes) {
		if _, err := c.Store.Commit(ctx, nil, batch...); err != nil {
			return nil, nil, fmt.Errorf("the restore is half done, so start no node before you have run it again: %w", err)
		}
	}
	if config == nil {
		return nil, replaced, nil
	}
	f, err := makeFolder(data)
	if err != nil {
		return nil, nil, err
	}
	aside, err := f.replace(ConfigFile, config)
	return []string{f.Path(ConfigFile)}, slices.Concat(replaced, aside), err
}

func readRecords(file string, key, clusterKey []byte) (records map[string][]byte, config []byte, err error) {
	content, err := os.ReadFile(file)
	if err != nil {
		return nil, nil, errors.Unwrap(err)
	}
	files, backupErr := readBackup(bytes.NewReader(content))
	if backupErr == nil {
		content = files[StoreFile]
	} else if store.Check(file) != nil || len(content) == 0 {
		return nil, nil, fmt.Errorf("it is damaged, or is no backup and no store of a server that has stopped: %w", backupErr)
	}
	if key == nil {
		key = clusterKey // which opens a store that has no key too
	}
	err = inScratch(content, key, func(f *store.File) (err error) {
		records, err = f.Load()
		return err
	})
	if err == nil && records[recordNode] != nil {
		err = errors.New("it is the store of a node's folder, which holds no record")
	}
	delete(records, recordConfig)
	return records, files[ConfigFile], err
}

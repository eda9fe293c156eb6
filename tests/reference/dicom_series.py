"""Diffusion series of the phantom, as each maker stores them."""

import struct
from copy import deepcopy
from pathlib import Path

import numpy as np
from phantom import attenuations
from pydicom import Dataset, FileMetaDataset, uid
from scipy.spatial.transform import Rotation

SLICES, SIDE, PIXEL_MM, GAP_MM = 5, 16, 2.0, 3.0
# The unweighted image, with no two pixels alike.
BASELINE = 9000 + 7 * np.arange(SLICES * SIDE * SIDE).reshape(SLICES, SIDE, SIDE)
PLANES = {"axial": [[1, 0, 0], [0, 1, 0]], "coronal": [[1, 0, 0], [0, 0, -1]], "sagittal": [[0, 1, 0], [0, 0, -1]]}
PATIENT_FROM_WORLD = np.array([-1, -1, 1])


def dataset(**tags):
    result = Dataset()
    for keyword, value in tags.items():
        setattr(result, keyword, value)
    return result


def short(values):
    return [round(float(value), 8) for value in values]


def add_private(image, group, creator, *elements):
    block = image.private_block(group, creator, create=True)
    for offset, vr, value in elements:
        block.add_new(offset, vr, value)


def csa_header(**fields):
    stored = b"SV10\4\3\2\1" + struct.pack("<2I", len(fields), 77)
    for name, values in fields.items():
        stored += struct.pack("<64si4s3i", name.encode(), len(values), b"FD", 4, len(values), 77)
        for value in values:
            text = f"{value:.8f}".encode().ljust(16, b"\0")
            stored += struct.pack("<4i", 16, 16, 77, 16) + text
    return stored


class Series:
    """Each maker's method gives the files. `sense` is -1 where slices are numbered against the plane's normal."""

    def __init__(self, table, plane="axial", sense=1, phase="COL", number=7):
        self.across, self.down = Rotation.from_rotvec([0.15, -0.1, 0.2]).apply(PLANES[plane])
        self.step = sense * np.cross(self.across, self.down)
        self.b, self.directions = table[:, 3], table[:, :3] * PATIENT_FROM_WORLD
        self.volumes = np.rint(attenuations(table)[:, None, None, None] * BASELINE)
        self.phase, self.number, self.uid = phase, number, uid.generate_uid()

    def position(self, index):
        return np.array([-14.0, 9.0, 21.0]) + index * GAP_MM * self.step

    def image(self, maker, instance, pixels, **tags):
        image = dataset(
            SOPClassUID=uid.MRImageStorage, SOPInstanceUID=uid.generate_uid(), StudyInstanceUID="2.25.3",
            SeriesInstanceUID=self.uid, SeriesNumber=self.number, InstanceNumber=instance, Modality="MR",
            Manufacturer=maker, ProtocolName="phantom", StudyDate="20240101", StudyTime="100000",
            ImageType=["ORIGINAL", "PRIMARY", "DIFFUSION", "NONE"], PatientPosition="HFS", ScanningSequence="EP",
            MRAcquisitionType="2D", RepetitionTime=5000, EchoTime=80, Rows=pixels.shape[-2], Columns=pixels.shape[-1],
            SamplesPerPixel=1, PhotometricInterpretation="MONOCHROME2", BitsAllocated=16, BitsStored=16, HighBit=15,
            PixelRepresentation=0, SpacingBetweenSlices=GAP_MM,
        )  # fmt: skip
        image.update(dataset(**tags))
        image.add_new("PixelData", "OW", pixels.astype("<u2").tobytes())
        return image

    def geometry(self, position):
        return {
            "ImagePositionPatient": short(position),
            "ImageOrientationPatient": short([*self.across, *self.down]),
            "PixelSpacing": [PIXEL_MM, PIXEL_MM],
            "SliceThickness": GAP_MM,
            "InPlanePhaseEncodingDirection": self.phase,
        }

    def slices(self, maker, by_place=False):
        """Each slice with the number of its volume. `by_place` numbers all the images of one place in a row."""
        for volume, index in np.ndindex(self.volumes.shape[:2]):
            instance = 1 + (index * len(self.b) + volume if by_place else volume * self.volumes.shape[1] + index)
            yield (
                volume,
                self.image(maker, instance, self.volumes[volume, index], **self.geometry(self.position(index))),
            )

    def standard(self):
        for volume, image in self.slices("Hitachi Medical Corporation"):
            image.DiffusionBValue, image.DiffusionGradientOrientation = self.b[volume], list(self.directions[volume])
            yield image

    def siemens(self):
        for volume, image in self.slices("SIEMENS"):
            elements = [(0x0C, "IS", int(self.b[volume])), (0x0E, "FD", list(self.directions[volume]))]
            add_private(image, 0x19, "SIEMENS MR HEADER", *elements[: 2 if self.b[volume] else 1])
            image.AcquisitionNumber = volume + 1
            yield image

    def siemens_mosaic(self):
        """With everything in the CSA header."""
        tiles = int(np.ceil(np.sqrt(SLICES)))
        corner = self.position(0) - (tiles - 1) * SIDE / 2 * PIXEL_MM * (self.across + self.down)
        for volume, slices in enumerate(self.volumes):
            padded = np.concatenate([slices, np.zeros((tiles**2 - SLICES, SIDE, SIDE))])
            pixels = padded.reshape(tiles, tiles, SIDE, SIDE).swapaxes(1, 2).reshape(tiles * SIDE, -1)
            image = self.image("SIEMENS", volume + 1, pixels, AcquisitionNumber=volume + 1, **self.geometry(corner))
            image.ImageType.append("MOSAIC")
            header = csa_header(
                NumberOfImagesInMosaic=[SLICES],
                SliceNormalVector=self.step,
                B_value=[self.b[volume]],
                DiffusionGradientDirection=self.directions[volume] if self.b[volume] else [],
            )
            add_private(image, 0x29, "SIEMENS CSA HEADER", (0x10, "OB", header))
            yield image

    def philips(self, scales=(2,)):
        """In private elements alone. The volumes take turns at `scales`, the factors on their stored values."""
        for volume, image in self.slices("Philips Medical Systems", by_place=True):
            scale = scales[volume % len(scales)]
            image.PixelData = (np.frombuffer(image.PixelData, "<u2") * scale).astype("<u2").tobytes()
            image.RescaleSlope, image.RescaleIntercept = 1.5 / scale, 0
            add_private(image, 0x2001, "Philips Imaging DD 001", (0x03, "FL", self.b[volume]))
            direction = [(0xB0 + axis, "FL", value) for axis, value in enumerate(self.directions[volume])]
            add_private(image, 0x2005, "Philips MR Imaging DD 001", (0x0E, "FL", scale), *direction)
            yield image

    def ge(self):
        """The table stands for directions in the scanner's own axes, and a lower shell has shorter vectors."""
        for volume, image in self.slices("GE MEDICAL SYSTEMS"):
            vector = self.directions[volume] * np.sqrt(self.b[volume] / self.b.max())
            components = [(0xBB + axis, "DS", value) for axis, value in enumerate(short(vector))]
            add_private(image, 0x19, "GEMS_ACQU_01", *components)
            add_private(image, 0x43, "GEMS_PARM_01", (0x39, "IS", [int(self.b.max()) * (volume > 0), 8, 0, 0]))
            image.ImageType = ["ORIGINAL", "PRIMARY", "OTHER"]
            yield image

    def canon(self):
        """In a comment alone: down a column, along a row, and against their normal."""
        axes = np.array([self.down, self.across, -np.cross(self.across, self.down)])
        for volume, image in self.slices("CANON_MEC"):
            image.DiffusionBValue = self.b[volume]
            if self.b[volume]:
                image.ImageComments = "b={:.0f}({:.4f},{:.4f},{:.4f})".format(
                    self.b[volume], *axes @ self.directions[volume]
                )
            yield image

    def frame(self, volume, index):
        geometry = self.geometry(self.position(index))
        weighting = dataset(DiffusionBValue=self.b[volume], DiffusionDirectionality="NONE")
        if self.b[volume]:
            direction = dataset(DiffusionGradientOrientation=list(self.directions[volume]))
            weighting.DiffusionDirectionality, weighting.DiffusionGradientDirectionSequence = "DIRECTIONAL", [direction]
        content = dataset(StackID="1", InStackPositionNumber=index + 1, DimensionIndexValues=[1, index + 1, volume + 1])
        return dataset(
            MRDiffusionSequence=[weighting],
            FrameContentSequence=[content],
            PlanePositionSequence=[dataset(ImagePositionPatient=geometry["ImagePositionPatient"])],
            PlaneOrientationSequence=[dataset(ImageOrientationPatient=geometry["ImageOrientationPatient"])],
            PixelMeasuresSequence=[dataset(PixelSpacing=geometry["PixelSpacing"], SliceThickness=GAP_MM)],
        )

    def enhanced(self, maker, instance, places):
        shared = dataset(MRFOVGeometrySequence=[dataset(InPlanePhaseEncodingDirection="COLUMN")])
        return self.image(
            maker, instance, np.array([self.volumes[place] for place in places]), NumberOfFrames=len(places),
            SOPClassUID=uid.EnhancedMRImageStorage, AcquisitionNumber=instance, SharedFunctionalGroupsSequence=[shared],
            PerFrameFunctionalGroupsSequence=[self.frame(*place) for place in places],
        )  # fmt: skip

    def siemens_enhanced(self):
        """A file for each volume."""
        for volume in range(len(self.b)):
            yield self.enhanced("Siemens Healthineers", volume + 1, [(volume, index) for index in range(SLICES)])

    def philips_enhanced(self):
        """One file, place after place."""
        yield self.enhanced("Philips", 1, [(volume, index) for index, volume in np.ndindex(SLICES, len(self.b))])


def changed(images, **tags):
    """Copies with other tags, and with other pixels."""
    for image in map(deepcopy, images):
        image.update(dataset(SOPInstanceUID=uid.generate_uid(), **tags))
        image.PixelData = (np.frombuffer(image.PixelData, "<u2") // 3).tobytes()
        yield image


def write(images, folder="scan", syntax=uid.ExplicitVRLittleEndian):
    """Under names that say nothing of their order."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for image in images:
        image.file_meta = FileMetaDataset()
        image.file_meta.TransferSyntaxUID = syntax
        image.save_as(f"{folder}/{image.SOPInstanceUID[-12:]}", enforce_file_format=True)
    return folder

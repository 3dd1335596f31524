"""What a stripped DICOM file must still have to be valid (PS3.3), and the standard's own words."""

from pellucid.formats.privacy.words import Vocabulary

#: Acquisition, geometry, samples and their display: in general, and of eyes, slides, OCT, nuclear medicine,
#: segments and radiotherapy.
TECHNICAL_GROUPS = (0x18, 0x20, 0x22, 0x28, 0x48, 0x52, 0x54, 0x62, 0x2050, 0x3002, 0x3004, 0x5200)
#: From other groups. As there, only what is harmless stays of their values.
TECHNICAL = frozenset(
    """
    Modality ImageType ConversionType PresentationIntentType PixelPresentation VolumetricProperties
    VolumeBasedCalculationTechnique ComplexImageComponent AcquisitionContrast AnatomicRegionSequence
    PrimaryAnatomicStructureSequence Manufacturer ContentDate ContentTime AcquisitionDate AcquisitionTime
    OperatorsName AcquisitionContextSequence ContentLabel ContentDescription ContentCreatorName OrganDose
    EntranceDoseInmGy OrganExposed PrimaryDosimeterUnit RealWorldValueMappingSequence ReferencedRTPlanSequence
    NumberOfStages NumberOfViewsInStage ContainerIdentifier IssuerOfTheContainerIdentifierSequence
    ContainerTypeCodeSequence SpecimenDescriptionSequence LightSourcePolarization EmitterColorTemperature
    ContactMethod OpticalMagnificationFactor
    """.split()  # noqa: SIM905
)
#: These may not be empty in the classic kinds of image, so they get a dummy value, as in PS3.15.
NEVER_EMPTY = ("RTImageLabel", "LUTLabel", "LUTExplanation", "ScanningSequence", "SequenceVariant")
#: The newer kinds need these too. Most of their attributes may not be empty, so all get dummies.
OF_NEWER_KINDS = ("ManufacturerModelName", "AcquisitionDateTime", "SeriesDate", "SeriesTime")
#: They lead to files that were not stripped.
REFERENCES = ("DerivationImageSequence", "ReferencedImageSequence", "SourceImageSequence")

TERMS = Vocabulary("""
original derived primary secondary axial localizer volume mixed none other mpr projection image static dynamic
gated whole body tomo recon emission transmission m p r i magnitude phase real imaginary t flair adc diffusion
perfusion monochrome rgb ybr full partial ict rct palette color identity inverse linear exact sigmoid log lin
disp yes no rectangular circular polygonal bitmap gy relative hu us od mgml pct iso method geometry fiducial
srgb adobergb ct mr pt nm cr dx mg xa rf io px op opt oct sm xc es gm ivus rtdose rtimage seg ot sampled
distorted

a b d f h l n s u y af ah al ar fl fr hl hr la lf lh lp pf ph pl pr ra rh rp ap pa ll rl rld lld rlo llo cc
mlo hfs hfp ffs ffp hfdr hfdl ffdr ffdl lfp lfs rfp rfs afdr afdl pfdr pfdl left right both row col column dv
di df wsd sd si drw syn for presentation processing product research service unknown true false on off single
plane biplane portal simulator drr radiograph fluence normal non mu minute max min ip mean

se ir gr ep rm sk mtc ss trss sp mp osp per rg cg ppg fc pff pfp fs spin gradient echo density proton weighted
star flow encoded fluid attenuated stir tagging tof free precession transverse time reversed longitudinal fat
water and silicon gel rectilinear radial spiral centric segmented reverse cylindrical ellipsoidal cosine
squared fermi gaussian hamming hanning lorentzian gss trnsfm riesz tukey iec fda mhw he li c na xe k in out of
slice frequency combination surface multicoil directional bmatrix isotropic pils sense smash sar head local db
dt first second level continuous pulsed pseudocontinuous grid line presaturation acceleration velocity
prospective retrospective realtime paced breath hold gating tracking ordering slab field grappa sms rescanning
belt navigator

sequenced constant angle stationary cw flat filter back iterative brain soft tissue lung bone consistent
aluminum copper molybdenum rhodium tungsten niobium europium lead silver direct scintillator storage film area
slot rectangle round hexagonal fixed focused parallel crossed reciprocating sc manual automatic carm
mammographic breast step shoot acq during

bqml cnts cps propcnts propcps gml cm ml mlming mlg umolml umolminml mgminml stddev start admin decy attn scat
dtim motn pmot cln ran radl dcal norm unif cor ncor enrg reprojection dlyd sing ring para pinh fanb cone slnt
astg divg bw lbm bsa ibw dens rdd trig ovfl rwv

physical effective error plan multi fraction beam brachy session control point record roi override binary
fractional probability occupancy semiautomatic labelmap tiled sparse temporal label overview thumbnail auto
resampled trigger source external passthru apex patient table quantity

abdomen pelvis chest neck spine cspine tspine lspine skull heart liver kidney prostate extremity hand foot
knee hip shoulder elbow ankle wrist arm leg wholebody
""")
